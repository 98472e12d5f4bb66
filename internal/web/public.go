package web

import (
	"context"
	"fmt"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/api"
)

// publicPage is a page with one form, for a visitor who has no login yet.
type publicPage struct {
	Title, Text string
	Form        *form
	// Busy has the page refresh by itself.
	Busy bool
}

func (d publicPage) show(req *fasthttp.RequestCtx, sent submission) error {
	if d.Form != nil {
		sent.restore(d.Form)
	}
	return render(req, settingsTemplate, layoutData[settingsContent]{Title: d.Title, Content: settingsContent{Public: &d}})
}

// showDeletion follows the deletion of an organization, for one who has lost their login by it.
func (s *Site) showDeletion(ctx context.Context, req *fasthttp.RequestCtx) error {
	j, err := s.admin.OrganizationDeletion(ctx, api.PathValue(req, "id"))
	if err != nil {
		return err
	}
	d := publicPage{Title: "The organization is deleted", Text: "Nothing of it remains, but for what older backups hold."}
	if j.FinishedAt == nil {
		d = publicPage{Title: "Deleting the organization", Text: fmt.Sprintf("%.0f%% done. You can close this page.", 100*j.Progress), Busy: true}
	}
	return render(req, settingsTemplate, layoutData[settingsContent]{Title: d.Title, Content: settingsContent{Public: &d}})
}
