package web

import (
	"context"
	"crypto/rand"
	"fmt"
	"regexp"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
	"sluice/internal/tenant"
)

// All tabs share the cookies, so a page may stay open after its visitor has signed in
// as someone else, or switched organizations. Its forms and its refreshes therefore say
// which member it was rendered for, and are refused for any other.
const (
	// memberField is in every form that a signed-in page posts.
	memberField = "drawnFor"
	// memberHeader is in every refresh.
	memberHeader = "Sluice-Drawn-For"
	// secretField is random, and new each time that a page is rendered. See formClaims.
	secretField = "pageSecret"
)

// postForm finds only the templates' own tags, as html/template escapes < and > in all else.
var postForm = regexp.MustCompile(`<form\b[^>]*\smethod="post"[^>]*>`)

// bindForms adds secretField, and memberField unless scope is nil, to each form that
// posts. It works on the finished page, so that no template can forget them.
func bindForms(page []byte, scope *tenant.Scope) []byte {
	const hidden = `<input type="hidden" name="%s" value="%s">`
	tag := fmt.Appendf([]byte("${0}"), hidden, secretField, rand.Text())
	if scope != nil {
		tag = fmt.Appendf(tag, hidden, memberField, scope.Member.ID)
	}
	return postForm.ReplaceAll(page, tag)
}

// renderedFor reports whether a request may be answered for that member. A form must
// name them. A GET that names nobody opens a new page.
func renderedFor(req *fasthttp.RequestCtx, scope *tenant.Scope) bool {
	if req.IsGet() {
		named := string(req.Request.Header.Peek(memberHeader))
		return named == "" || named == scope.Member.ID
	}
	return postedField(req, memberField) == scope.Member.ID
}

// ifSameMember is the check of signedIn for a form that also works without a sign-in.
func (s *Site) ifSameMember(h handler) handler {
	return func(ctx context.Context, req *fasthttp.RequestCtx) error {
		scope, err := s.visitor(ctx, req)
		if err == nil && !renderedFor(req, scope) {
			return refuseForm(req, scope)
		}
		return h(ctx, req)
	}
}

// refuseForm says that a form was not rendered for the member who is signed in.
func refuseForm(req *fasthttp.RequestCtx, scope *tenant.Scope) error {
	cause := "That page was opened for another organization or person."
	if postedField(req, memberField) == "" {
		cause = "That page is out of date."
	}
	d := problem.Document{
		Title: "Nothing was done",
		Detail: fmt.Sprintf("%s This browser is now signed in to %s as %s. Check that this is right, and open the page again.",
			cause, scope.Org.Name, scope.Member.Name),
	}
	req.SetStatusCode(fasthttp.StatusConflict)
	return render(req, errorTemplate, d.Title, scope, d)
}
