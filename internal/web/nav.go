package web

import (
	"net/url"
	"slices"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
	"sluice/internal/tenant"
)

// navLink is a link. In a row of links, Current marks the one to the page that is open.
type navLink struct {
	Label, URL string
	Current    bool
}

// carriedParameters are the parameters that follow a visitor from one report to the next.
var carriedParameters = []string{"range", "from", "to", "projectId", "teamId", "userId"}

// mainNav is the row of links at the top of every page. It is empty if scope is nil.
func mainNav(req *fasthttp.RequestCtx, scope *tenant.Scope) []navLink {
	if scope == nil {
		return nil
	}
	path := string(req.Path())
	link := func(label, to string) navLink {
		return navLink{Label: label, URL: to, Current: path == to || strings.HasPrefix(path, to+"/")}
	}
	people := link("People", "/people")
	if !scope.ReadsOthers() {
		people = link("My activity", "/people/"+scope.Member.ID)
	}
	links := []navLink{
		link("Overview", "/"),
		people,
		link("Tools", "/tools"),
		link("Models", "/models"),
		link("Devices", "/devices"),
		link("Sessions", "/sessions"),
		link("Search", "/search"),
		link("Exports", "/exports"),
	}
	onReport := slices.ContainsFunc(links, func(l navLink) bool { return l.Current })
	if onReport {
		kept := parameters(req, carriedParameters...)
		for i := range links {
			links[i].URL = withQuery(links[i].URL, kept)
		}
	}
	links = append(links, link("Connect", sendersPath), link("Settings", "/settings"))
	if scope.Can(tenant.ManageInstallation) {
		links = append(links, link("Operator", "/operator"))
	}
	return links
}

// parameters returns those of the names that have a value in the URL.
func parameters(req *fasthttp.RequestCtx, names ...string) url.Values {
	values := url.Values{}
	for _, name := range names {
		if value := api.Parameter(req, name); value != "" {
			values.Set(name, value)
		}
	}
	return values
}

func withQuery(path string, values url.Values) string {
	if len(values) == 0 {
		return path
	}
	return path + "?" + values.Encode()
}
