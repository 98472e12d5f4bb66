package web

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
	"sluice/query"
)

// How often an open page asks for itself again, in seconds.
const (
	refreshToday   = 5 // while its range holds today
	refreshWaiting = 2 // while its visitor waits for a first event or an export
)

func (s *Site) mountReports(r *router.Router) {
	r.GET("/", reportRoute(s, "Overview", "overview.html", s.overview))
	r.POST("/", reportRoute(s, "Overview", "overview.html", s.overviewWithKey))
	r.GET("/people", reportRoute(s, "People", "people.html", s.peopleReport))
	r.GET("/people/{id}", reportRoute(s, "Person", "person.html", s.personReport))
	r.GET("/tools", reportRoute(s, "Tools", "tools.html", s.toolsReport))
	r.GET("/tools/people", reportRoute(s, "Tool", "tool.html", s.toolReport))
	r.GET("/models", reportRoute(s, "Models and cost", "models.html", s.modelsReport))
	r.GET("/devices", reportRoute(s, "Devices", "devices.html", s.devicesReport))
	r.GET("/sessions", reportRoute(s, "Sessions", "sessions.html", s.sessionsReport))
	r.GET("/search", reportRoute(s, "Search", "search.html", s.searchReport))
}

// report is what the analytics pages have in common: the range and filters in their
// URL, and the figures that these select. Each page's own type embeds it, so that its
// exported fields and methods are there for every template.
type report struct {
	Title, Subtitle string
	Scope           *tenant.Scope
	// Dashboard is nil if the URL was refused.
	*query.Dashboard
	// Range is nil on a page to which dates do not apply.
	Range *dropdown
	Menus []dropdown
	// Chips are filters in force. Each links to the page without it.
	Chips []navLink
	// Refresh is in seconds, and 0 for a page that stays as it is.
	Refresh int
	// NoEventsYet is set until any event has arrived that the visitor may see.
	NoEventsYet bool

	req    *fasthttp.RequestCtx
	path   string
	params url.Values
	filter query.Filter
	// latest is the last month with data, if the range has none.
	latest *query.Interval
}

// refusedReport is shown in place of a report that failed.
type refusedReport struct {
	*report
	Detail string
}

// Back leads to the report's first page, without the parameters that may be at fault.
func (r refusedReport) Back() navLink {
	name, _, _ := strings.Cut(r.path[1:], "/")
	return navLink{Label: "Start again", URL: "/" + name}
}

var refusedTemplate = parse("refused.html")

// reportRoute serves a report. It reads the range and the filters, lets load add what
// is the page's own, and renders the result with the template in file. A failure is shown
// under the usual navigation.
func reportRoute[T any](s *Site, title, file string, load func(context.Context, *report) (T, error)) fasthttp.RequestHandler {
	t := parse(file)
	return servePage(s.signedIn(func(ctx context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
		r := newReport(req, scope, title)
		if err := s.openReport(ctx, r); err != nil {
			return r.refuse(err)
		}
		content, err := load(ctx, r)
		if err != nil {
			return r.refuse(err)
		}
		return render(req, t, r.Title, scope, content)
	}))
}

func newReport(req *fasthttp.RequestCtx, scope *tenant.Scope, title string) *report {
	var names []string
	for name := range req.QueryArgs().All() {
		names = append(names, string(name))
	}
	path := url.URL{Path: string(req.Path())}
	return &report{Title: title, Scope: scope, req: req, path: path.EscapedPath(), params: parameters(req, names...)}
}

func (r *report) refuse(err error) error {
	e := problem.From(r.req, err)
	r.req.SetStatusCode(e.Status)
	return render(r.req, refusedTemplate, r.Title, r.Scope, refusedReport{report: r, Detail: e.Detail})
}

// openReport checks the range and the filters by reading their figures.
func (s *Site) openReport(ctx context.Context, r *report) (err error) {
	r.filter, err = r.readFilter()
	if err != nil {
		return err
	}
	r.Dashboard, err = s.query.Dashboard(ctx, r.Scope, r.compared())
	if err != nil {
		return err
	}
	if r.HoldsToday() {
		r.Refresh = refreshToday
	}
	if r.Empty() {
		if err := s.findLatest(ctx, r); err != nil {
			return err
		}
	}
	return s.addMenus(ctx, r)
}

// findLatest tells an empty range from an organization that has no data at all.
func (s *Site) findLatest(ctx context.Context, r *report) error {
	// A sender's clock may be a day ahead.
	ever := query.Filter{From: isoDate(r.now().AddDate(-10, 0, 0)), To: isoDate(r.now().AddDate(0, 0, 1))}
	months, err := s.query.Trends(ctx, r.Scope, ever, "month")
	if err != nil {
		return err
	}
	for i, month := range months.Items {
		if month.Figures != (query.Figures{}) {
			r.latest = &months.Items[i]
		}
	}
	r.NoEventsYet = r.latest == nil
	if r.NoEventsYet {
		r.Refresh = refreshWaiting
	}
	return nil
}

// compared is the filter, with the period before to compare with.
func (r *report) compared() query.Filter {
	f := r.filter
	f.Compare = "previous"
	return f
}

func (r *report) now() time.Time { return time.Now().In(r.Scope.Org.Location) }

func isoDate(t time.Time) string { return t.Format(time.DateOnly) }

// HoldsToday reports whether the figures can still grow.
func (r *report) HoldsToday() bool {
	today := isoDate(r.now())
	return r.From.String() <= today && today <= r.To.String()
}

// Empty reports whether the range and the filters select nothing.
func (r *report) Empty() bool { return r.Totals == query.Figures{} }

// Filtered reports whether the URL narrows the people or the projects.
func (r *report) Filtered() bool {
	return r.Param("projectId")+r.Param("teamId")+r.Param("userId") != ""
}

// ofOnePerson reports whether the totals are a single person's.
func (r *report) ofOnePerson() bool {
	onlyOwn := !r.Scope.ReadsAllTotals() && !r.Scope.ReadsOthers()
	return onlyOwn || r.filter.UserID != ""
}

// Param is a value from the URL.
func (r *report) Param(name string) string { return r.params.Get(name) }

// Path is this page without parameters.
func (r *report) Path() string { return r.path }

// With links to the start of this page's list, with pairs of a parameter and its
// new value. An empty value removes the parameter.
func (r *report) With(pairs ...string) string {
	return withQuery(r.path, changed(r.Except(), pairs))
}

// Link leads to another page, with this one's range and filters changed as by With.
func (r *report) Link(path string, pairs ...string) string {
	return withQuery(path, changed(parameters(r.req, carriedParameters...), pairs))
}

// PersonLink leads to one person's page.
func (r *report) PersonLink(id string) string { return r.Link("/people/"+id, "userId", "") }

// Except is what a form must pass on, if it sets the named parameters itself.
func (r *report) Except(names ...string) url.Values {
	kept := maps.Clone(r.params)
	maps.DeleteFunc(kept, func(name string, _ []string) bool { return name == "cursor" || slices.Contains(names, name) })
	return kept
}

func changed(values url.Values, pairs []string) url.Values {
	for pair := range slices.Chunk(pairs, 2) {
		name, value := pair[0], pair[1]
		values.Del(name)
		if value != "" {
			values.Set(name, value)
		}
	}
	return values
}

// Clock writes an instant in the organization's time zone.
func (r *report) Clock(t time.Time) string {
	t = t.In(r.Scope.Org.Location)
	if t.Year() != r.now().Year() {
		return t.Format("2 Jan 2006, 15:04")
	}
	return t.Format("2 Jan, 15:04")
}

// emptyState stands in for an empty list.
type emptyState struct {
	Headline, Detail string
	Links            []navLink
}

// EmptyState says that there are none of what, and offers a way on.
func (r *report) EmptyState(what string) emptyState {
	if r.NoEventsYet {
		return emptyState{
			Headline: "No " + what + " yet",
			Detail:   "This page fills as events arrive.",
			Links:    []navLink{{Label: "Send your first event", URL: "/"}},
		}
	}
	a := emptyState{Headline: "No " + what + " in these days", Detail: dateSpan(r.From, r.To)}
	switch {
	case r.Filtered():
		a.Links = []navLink{{Label: "Clear the filters", URL: r.With("projectId", "", "teamId", "", "userId", "")}}
	case r.latest != nil && r.filter.UserID == "":
		a.Links = []navLink{{
			Label: "Show the latest activity, in " + r.latest.From.Format("January 2006"),
			URL:   r.With("range", "", "from", r.latest.From.String(), "to", r.latest.To.String()),
		}}
	}
	return a
}

// personName is what to call someone who may lack a name or an address.
func personName(p query.Person) string { return cmp.Or(p.Name, p.Email, p.UserID) }

// choose finds the option that a parameter names. The first is the default.
func choose[T any](r *report, parameter string, options []T, nameOf func(T) string) (T, error) {
	wanted := cmp.Or(r.Param(parameter), nameOf(options[0]))
	var names []string
	for _, option := range options {
		if nameOf(option) == wanted {
			return option, nil
		}
		names = append(names, nameOf(option))
	}
	var none T
	return none, refusal.InvalidParameter("%s %.64q is not one of %s", parameter, wanted, strings.Join(names, ", "))
}
