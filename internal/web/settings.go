package web

import (
	"context"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/tenant"
)

var settingsTemplate = parse("settings.html")

// newID stands in a URL for the item that a form is about to make.
const newID = "new"

// page is one entry of the settings' menu. It has one GET and at most one POST, whose
// field "do" names the action. Pages read and change only through the typed
// methods behind the API, which check the caller's permission again.
type settingsPage struct {
	Path, Title, Group string
	// needs are the permissions of which any one opens the page.
	needs []string
	// list shows the page, and item, if there is one, what its URL's id names.
	list, item func(*settingsRequest) error
	actions    map[string]action
}

func (s *Site) mountSettings(r *router.Router) {
	pages := []*settingsPage{
		generalPage(), membersPage(), teamsPage(), rolesPage(), usagePage(), auditPage(),
		projectsPage(), keysPage(), devicesPage(), catalogPage(), pricesPage(), dataPage(),
		accountPage(), ownDevicesPage(),
		organizationsPage(), plansPage(), operatorReportPage(), storagePage(),
	}
	for _, p := range pages {
		r.GET(p.Path, s.serveSettings(p, pages, (*settingsRequest).get))
		if p.actions != nil {
			r.POST(p.Path, s.serveSettings(p, pages, (*settingsRequest).post))
		}
	}
	r.GET("/settings", servePage(s.signedIn(func(_ context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		// Everyone has an account, so there always is a first.
		redirect(req, pages[slices.IndexFunc(pages, func(p *settingsPage) bool { return p.allows(scope) })].Path)
		return nil
	})))
	r.GET("/operator", servePage(s.signedIn(func(_ context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		if err := scope.Require(tenant.ManageInstallation); err != nil {
			return err
		}
		redirect(req, organizationsPath)
		return nil
	})))
	r.GET("/deleted/{id}", servePage(s.showDeletion))
	r.GET("/setup", servePage(s.setupForm))
	r.POST("/setup", servePage(s.publicForms.guard(s.setup)))
	r.GET("/accept", servePage(s.acceptForm))
	r.POST("/accept", servePage(s.publicForms.guard(s.accept)))
}

func (p *settingsPage) allows(scope *tenant.Scope) bool {
	return len(p.needs) == 0 || slices.ContainsFunc(p.needs, scope.Can)
}

// settingsRequest is one request to a page.
type settingsRequest struct {
	*Site
	submission
	ctx   context.Context
	req   *fasthttp.RequestCtx
	scope *tenant.Scope
	page  *settingsPage
	all   []*settingsPage
	// id is the item in the URL, or "".
	id string
	// shown is what the page last gave to show.
	shown *view
}

func (s *Site) serveSettings(p *settingsPage, all []*settingsPage, answer func(*settingsRequest) error) fasthttp.RequestHandler {
	return servePage(s.signedIn(func(ctx context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		if !p.allows(scope) {
			return scope.Require(p.needs[0])
		}
		// An id can be a device's name, so it is not trimmed.
		id := string(req.QueryArgs().Peek("id"))
		return answer(&settingsRequest{Site: s, submission: submitted(req), ctx: ctx, req: req, scope: scope, page: p, all: all, id: id})
	}))
}

// render returns the page as it stands, or nil if the page redirects instead.
func (r *settingsRequest) buildView() (*view, error) {
	fill := r.page.list
	if r.id != "" && r.page.item != nil {
		fill = r.page.item
	}
	r.shown = nil
	err := fill(r)
	return r.shown, err
}

// show is how a page's list and item hand over their page.
func (r *settingsRequest) show(s view) error {
	r.shown = &s
	return nil
}

func (r *settingsRequest) get() error {
	s, err := r.buildView()
	if err != nil || s == nil {
		return err
	}
	if r.id != newID { // nobody can change what does not exist yet
		for _, f := range s.ownForms() {
			f.Initial = new(s.initialValues(f).Encode())
		}
	}
	return r.renderView(*s)
}

// menuGroup is the pages under one heading that the visitor may open.
type menuGroup struct {
	Title string
	Pages []*settingsPage
}

func (r *settingsRequest) menu() (groups []menuGroup) {
	for _, p := range r.all {
		if !p.allows(r.scope) || path.Dir(p.Path) != path.Dir(r.page.Path) {
			continue
		}
		if len(groups) == 0 || groups[len(groups)-1].Title != p.Group {
			groups = append(groups, menuGroup{Title: p.Group})
		}
		last := &groups[len(groups)-1]
		last.Pages = append(last.Pages, p)
	}
	return groups
}

// settingsContent is what settings.html renders: a publicPage, or else the rest.
type settingsContent struct {
	Public *publicPage
	view
	Menu   []menuGroup
	Page   *settingsPage
	OnItem bool
	Flash  *flash
	// Problem is a failure whose form is not on the page.
	Problem string
}

func (r *settingsRequest) renderView(s view) error {
	c := settingsContent{view: s, Menu: r.menu(), Page: r.page, OnItem: r.id != "", Problem: r.problem}
	if c.Title == "" {
		c.Title = r.page.Title
	}
	for i, t := range s.Sections {
		if slices.ContainsFunc(t.Filter, func(e field) bool { return r.parameter(e.Name) != "" }) {
			s.Sections[i].Clear = r.page.Path
		}
		if t.Form != nil && r.restore(t.Form) {
			c.Problem = ""
		}
	}
	c.Flash = takeFlash(r.req, r.scope.Member.ID)
	return render(r.req, settingsTemplate, layoutData[settingsContent]{Title: c.Title, Scope: r.scope, Content: c})
}

func (r *settingsRequest) parameter(name string) string { return api.Parameter(r.req, name) }

// here is the URL of the page, filters included.
func (r *settingsRequest) currentURL() string { return r.withParameter("", "") }

// withParameter is here with one parameter changed, or removed if value is empty.
func (r *settingsRequest) withParameter(name, value string) string {
	q := url.Values{}
	for key, given := range r.req.QueryArgs().All() {
		if string(key) != name && len(given) > 0 {
			q.Add(string(key), string(given))
		}
	}
	if value != "" {
		q.Set(name, value)
	}
	return strings.TrimSuffix(r.page.Path+"?"+q.Encode(), "?")
}

// itemURL is the page of one of this page's items.
func (r *settingsRequest) itemURL(id string) string {
	return r.page.Path + "?id=" + url.QueryEscape(id)
}
