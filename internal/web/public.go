package web

import (
	"context"
	"fmt"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
)

var publicTemplate = parse("public.html")

// publicPage is a short text, with or without a form, for a visitor who has no login.
type publicPage struct {
	Title, Text string
	Form        *form
	// Busy has the page refresh by itself.
	Busy bool
}

// show renders the page. sent is its form as it was posted, or empty.
func (p publicPage) show(req *fasthttp.RequestCtx, sent submission) error {
	if p.Form != nil {
		sent.restore(p.Form)
	}
	return render(req, publicTemplate, p.Title, nil, p)
}

// showDeletion shows how far the deletion of an organization has come. It is public,
// because whoever asked for the deletion has lost their login by it.
func (s *Site) showDeletion(ctx context.Context, req *fasthttp.RequestCtx) error {
	j, err := s.admin.OrganizationDeletion(ctx, api.PathValue(req, "id"))
	if err != nil {
		return err
	}
	p := publicPage{Title: "The organization is deleted", Text: "Nothing of it remains, but for what older backups hold."}
	if j.FinishedAt == nil {
		p = publicPage{
			Title: "Deleting the organization",
			Text:  fmt.Sprintf("%.0f%% done. You can close this page.", 100*j.Progress),
			Busy:  true,
		}
	}
	return p.show(req, submission{})
}
