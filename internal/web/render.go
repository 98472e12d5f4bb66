package web

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"io/fs"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
	"sluice/internal/tenant"
	"sluice/query"
)

//go:embed templates static
var files embed.FS

var (
	loginTemplate = parse("login.html")
	errorTemplate = parse("error.html")
)

// parse joins a page, which defines "main", to the layout and the shared parts.
func parse(name string) *template.Template {
	funcs := template.FuncMap{
		"count":        count,
		"counted":      counted,
		"compact":      compact,
		"duration":     duration,
		"ago":          ago,
		"fileSize":     fileSize,
		"dollars":      dollars,
		"roundDollars": roundDollars,
		"price":        price,
		"personName":   personName,
		"timeShare":    share[query.Millis],
		"timeChange":   change[query.Millis],
		"costChange":   change[query.Nanos],
	}
	t := template.New(name).Funcs(funcs)
	return template.Must(t.ParseFS(files, "templates/layout.html", "templates/parts/*.html", "templates/"+name))
}

// layoutData is what layout.html takes. It hands Content to the page's "main".
type layoutData[T any] struct {
	Title   string
	Scope   *tenant.Scope
	Nav     []navLink
	Content T
}

// render replies with a whole page. scope is nil for a visitor who is not signed in.
func render[T any](req *fasthttp.RequestCtx, t *template.Template, title string, scope *tenant.Scope, content T) error {
	req.ResetBody()
	req.SetContentType("text/html; charset=utf-8")
	data := layoutData[T]{Title: title, Scope: scope, Nav: mainNav(req, scope), Content: content}
	if err := t.ExecuteTemplate(req, "layout", data); err != nil {
		return fmt.Errorf("render %s: %w", t.Name(), err)
	}
	req.SetBody(bindForms(req.Response.Body(), scope))
	return nil
}

func renderError(req *fasthttp.RequestCtx, err error) {
	d := problem.From(req, err).Document()
	req.SetStatusCode(d.Status)
	if err := render(req, errorTemplate, d.Title, nil, d); err != nil {
		problem.Write(req, err)
	}
}

// static serves the embedded files that match a pattern as one: sluice.*, and then
// the others. Browsers check back each time, so that a new version of the server
// never meets an old stylesheet.
func static(pattern, contentType string) fasthttp.RequestHandler {
	names, _ := fs.Glob(files, "static/"+pattern) // the patterns are constants
	var body []byte
	for _, name := range names {
		part, _ := files.ReadFile(name) // Glob has just found it
		if strings.HasPrefix(name, "static/sluice.") {
			body = append(part, body...)
		} else {
			body = append(body, part...)
		}
	}
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256(body))
	return func(req *fasthttp.RequestCtx) {
		if string(req.Request.Header.Peek("If-None-Match")) == etag {
			req.SetStatusCode(fasthttp.StatusNotModified)
		} else {
			req.SetBody(body)
		}
		req.SetContentType(contentType)
		req.Response.Header.Set("ETag", etag)
		req.Response.Header.Set("Cache-Control", "no-cache")
		req.Response.Header.Set("X-Content-Type-Options", "nosniff")
	}
}
