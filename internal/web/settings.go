package web

import (
	"cmp"
	"context"
	"net/url"
	"path"
	"slices"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/tenant"
)

var settingsTemplate = parse("settings.html")

// newID stands in a URL for the item that a form is about to make.
const newID = "new"

// settingsPage is one entry of the settings' menu. It has one path, which takes a GET and,
// if the page has actions, a POST. It reads and changes things only through the methods
// behind the API, which check the caller's permission again.
type settingsPage struct {
	// Group is the heading above the page in the menu.
	Path, Title, Group string
	// permission is what opens the page. Without one, every member may open it.
	permission string
	// list builds the page's view. item, if there is one, builds it instead when the URL
	// has an id. Either may redirect, and return nil.
	list, item func(*settingsRequest) (*view, error)
	// actions are found by the field "do" of the form that was posted.
	actions map[string]action
}

func (s *Site) mountSettings(r *router.Router) {
	// This is also the order of the menus.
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
		// Every member may open their account, so there always is a first.
		first := slices.IndexFunc(pages, func(p *settingsPage) bool { return p.allows(scope) })
		redirect(req, pages[first].Path)
		return nil
	})))
	r.GET("/operator", servePage(s.signedIn(func(_ context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		if err := scope.Require(tenant.ManageInstallation); err != nil {
			return err
		}
		redirect(req, organizationsPath)
		return nil
	})))
}

func (p *settingsPage) allows(scope *tenant.Scope) bool {
	return p.permission == "" || scope.Can(p.permission)
}

// settingsRequest is one request to a settings page, by a member who may open it.
type settingsRequest struct {
	*Site
	submission
	ctx   context.Context
	req   *fasthttp.RequestCtx
	scope *tenant.Scope
	page  *settingsPage
	// pages are all that there are, for the menu.
	pages []*settingsPage
	// id is the item in the URL, or "".
	id string
}

func (s *Site) serveSettings(page *settingsPage, pages []*settingsPage, answer func(*settingsRequest) error) fasthttp.RequestHandler {
	return servePage(s.signedIn(func(ctx context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		if !page.allows(scope) {
			return scope.Require(page.permission)
		}
		return answer(&settingsRequest{
			Site:       s,
			submission: submitted(req),
			ctx:        ctx,
			req:        req,
			scope:      scope,
			page:       page,
			pages:      pages,
			id:         string(req.QueryArgs().Peek("id")), // not trimmed, as it can be a device's name
		})
	}))
}

// buildView returns the page as it stands, or nil if it has redirected instead.
func (r *settingsRequest) buildView() (*view, error) {
	if r.id != "" && r.page.item != nil {
		return r.page.item(r)
	}
	return r.page.list(r)
}

func (r *settingsRequest) get() error {
	v, err := r.buildView()
	if err != nil || v == nil {
		return err
	}
	if r.id != newID { // an item that does not exist yet cannot go stale
		for _, f := range v.ownForms() {
			f.Initial = new(v.initialValues(f).Encode())
		}
	}
	return r.renderView(v)
}

// menuGroup is the pages under one heading that the visitor may open.
type menuGroup struct {
	Title string
	Pages []*settingsPage
}

// menu lists the pages beside this one: those under /settings, or those under /operator.
func (r *settingsRequest) menu() []menuGroup {
	var groups []menuGroup
	for _, p := range r.pages {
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

// settingsContent is what settings.html takes.
type settingsContent struct {
	*view
	Menu []menuGroup
	Page *settingsPage
	// OnItem shows the link back to the page's list.
	OnItem bool
	Flash  *flash
	// Problem is a failure whose form is not on the page.
	Problem string
}

func (r *settingsRequest) renderView(v *view) error {
	v.Title = cmp.Or(v.Title, r.page.Title)
	content := settingsContent{view: v, Menu: r.menu(), Page: r.page, OnItem: r.id != "", Problem: r.problem}
	for i, s := range v.Sections {
		filtered := slices.ContainsFunc(s.Filter, func(f field) bool { return r.parameter(f.Name) != "" })
		if filtered {
			v.Sections[i].Clear = r.page.Path
		}
		if s.Form == nil {
			continue
		}
		r.restore(s.Form)
		if r.failedIn(s.Form) {
			content.Problem = "" // the form shows it
		}
	}
	content.Flash = takeFlash(r.req, r.scope.Member.ID)
	return render(r.req, settingsTemplate, v.Title, r.scope, content)
}

func (r *settingsRequest) parameter(name string) string { return api.Parameter(r.req, name) }

// currentURL is the URL of the page, filters included.
func (r *settingsRequest) currentURL() string { return r.withParameter("", "") }

// withParameter is currentURL with one parameter changed, or removed if value is empty.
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
	return withQuery(r.page.Path, q)
}

// itemURL leads to one of this page's items.
func (r *settingsRequest) itemURL(id string) string {
	return r.page.Path + "?id=" + url.QueryEscape(id)
}
