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

var settingsPage = parse("settings.html")

// newID stands in a URL for the item that a form is about to make.
const newID = "new"

// panel is one entry of the settings' menu. It has one GET and at most one POST, whose
// field "do" names the action. Panels read and change only through the typed
// methods behind the API, which check the caller's permission again.
type panel struct {
	Path, Title, Group string
	// needs are the permissions of which any one opens the panel.
	needs []string
	// list shows the panel, and item, if there is one, what its URL's id names.
	list, item func(*panelVisit) error
	actions    map[string]panelAction
}

func (s *Site) mountSettings(r *router.Router) {
	panels := []*panel{
		organizationPanel(), membersPanel(), teamsPanel(), rolesPanel(), usagePanel(), auditPanel(),
		projectsPanel(), keysPanel(), devicesPanel(), catalogPanel(), pricesPanel(), dataPanel(),
		accountPanel(), ownDevicesPanel(),
		tenantsPanel(), plansPanel(), reportPanel(), storagePanel(),
	}
	for _, p := range panels {
		r.GET(p.Path, s.servePanel(p, panels, (*panelVisit).get))
		if p.actions != nil {
			r.POST(p.Path, s.servePanel(p, panels, (*panelVisit).post))
		}
	}
	r.GET("/settings", page(s.signedIn(func(_ context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		// Everyone has an account, so there always is a first.
		redirect(req, panels[slices.IndexFunc(panels, func(p *panel) bool { return p.admits(scope) })].Path)
		return nil
	})))
	r.GET("/operator", page(s.signedIn(func(_ context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		if err := scope.Require(tenant.ManageInstallation); err != nil {
			return err
		}
		redirect(req, tenantsPath)
		return nil
	})))
	r.GET("/deleted/{id}", page(s.showDeletion))
	r.GET("/setup", page(s.setupForm))
	r.POST("/setup", page(s.strangerForms.guard(s.setup)))
	r.GET("/accept", page(s.acceptForm))
	r.POST("/accept", page(s.strangerForms.guard(s.accept)))
}

func (p *panel) admits(scope *tenant.Scope) bool {
	return len(p.needs) == 0 || slices.ContainsFunc(p.needs, scope.Can)
}

// panelVisit is one request to a panel.
type panelVisit struct {
	*Site
	submission
	ctx   context.Context
	req   *fasthttp.RequestCtx
	scope *tenant.Scope
	panel *panel
	all   []*panel
	// id is the item in the URL, or "".
	id string
	// shown is what the panel last gave to show.
	shown *sheet
}

func (s *Site) servePanel(p *panel, all []*panel, answer func(*panelVisit) error) fasthttp.RequestHandler {
	return page(s.signedIn(func(ctx context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		if !p.admits(scope) {
			return scope.Require(p.needs[0])
		}
		// An id can be a device's name, so it is not trimmed.
		id := string(req.QueryArgs().Peek("id"))
		return answer(&panelVisit{Site: s, submission: submitted(req), ctx: ctx, req: req, scope: scope, panel: p, all: all, id: id})
	}))
}

// draw returns the page as it stands, or nil if the panel redirects instead.
func (v *panelVisit) draw() (*sheet, error) {
	fill := v.panel.list
	if v.id != "" && v.panel.item != nil {
		fill = v.panel.item
	}
	v.shown = nil
	err := fill(v)
	return v.shown, err
}

// show is how a panel's list and item hand over their page.
func (v *panelVisit) show(s sheet) error {
	v.shown = &s
	return nil
}

func (v *panelVisit) get() error {
	s, err := v.draw()
	if err != nil || s == nil {
		return err
	}
	if v.id != newID { // nobody can change what does not exist yet
		for _, f := range s.ownForms() {
			f.Drawn = new(s.drawnValues(f).Encode())
		}
	}
	return v.renderSheet(*s)
}

// menuGroup is the panels under one heading that the visitor may open.
type menuGroup struct {
	Title  string
	Panels []*panel
}

func (v *panelVisit) menu() (groups []menuGroup) {
	for _, p := range v.all {
		if !p.admits(v.scope) || path.Dir(p.Path) != path.Dir(v.panel.Path) {
			continue
		}
		if len(groups) == 0 || groups[len(groups)-1].Title != p.Group {
			groups = append(groups, menuGroup{Title: p.Group})
		}
		last := &groups[len(groups)-1]
		last.Panels = append(last.Panels, p)
	}
	return groups
}

// settingsContent is what settings.html draws: a doorway, or else the rest.
type settingsContent struct {
	Doorway *doorway
	sheet
	Menu    []menuGroup
	Panel   *panel
	Inside  bool
	Receipt *receipt
	// Problem is a failure whose form is not on the page.
	Problem string
}

func (v *panelVisit) renderSheet(s sheet) error {
	c := settingsContent{sheet: s, Menu: v.menu(), Panel: v.panel, Inside: v.id != "", Problem: v.problem}
	if c.Title == "" {
		c.Title = v.panel.Title
	}
	for i, t := range s.Tiles {
		if slices.ContainsFunc(t.Filter, func(e entry) bool { return v.parameter(e.Name) != "" }) {
			s.Tiles[i].Clear = v.panel.Path
		}
		if t.Form != nil && v.restore(t.Form) {
			c.Problem = ""
		}
	}
	c.Receipt = takeReceipt(v.req, v.scope.Member.ID)
	return render(v.req, settingsPage, frame[settingsContent]{Title: c.Title, Scope: v.scope, Content: c})
}

func (v *panelVisit) parameter(name string) string { return api.Parameter(v.req, name) }

// here is the URL of the page, filters included.
func (v *panelVisit) here() string { return v.withParameter("", "") }

// withParameter is here with one parameter changed, or removed if value is empty.
func (v *panelVisit) withParameter(name, value string) string {
	q := url.Values{}
	for key, given := range v.req.QueryArgs().All() {
		if string(key) != name && len(given) > 0 {
			q.Add(string(key), string(given))
		}
	}
	if value != "" {
		q.Set(name, value)
	}
	return strings.TrimSuffix(v.panel.Path+"?"+q.Encode(), "?")
}

// itemURL is the page of one of this panel's items.
func (v *panelVisit) itemURL(id string) string { return v.panel.Path + "?id=" + url.QueryEscape(id) }
