package web

import (
	"context"

	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
)

// acceptForm uses nothing up, so a chat program may fetch the link for a preview.
func (s *Site) acceptForm(ctx context.Context, req *fasthttp.RequestCtx) error {
	token := api.Parameter(req, "token")
	if token == "" {
		return publicPage{Title: "Accept an invitation", Text: "Open the whole link that your admin sent you."}.show(req, submission{})
	}
	return s.showAccept(ctx, req, token, submission{})
}

func (s *Site) showAccept(ctx context.Context, req *fasthttp.RequestCtx, token string, sent submission) error {
	invitation, err := s.auth.Invitation(ctx, token)
	if e := callersFault(err); e != nil {
		req.SetStatusCode(e.Status)
		return publicPage{
			Title: "This invitation does not work",
			Text:  "It has been used, withdrawn or replaced, or is more than 7 days old. Ask your admin for a new one.",
		}.show(req, sent)
	}
	if err != nil {
		return err
	}
	fields := []field{
		hiddenField("inviteToken", token),
		{Name: "email", Type: "hidden", Value: invitation.Email, Autocomplete: "username"},
	}
	fields = append(fields, newPasswordFields("password", "Password", accountPasswordHint)...)
	return publicPage{
		Title: "Join " + invitation.OrganizationName,
		Text:  "You will sign in as " + invitation.Email + ".",
		Form:  &form{Action: "/accept", Submit: "Join", Fields: fields},
	}.show(req, sent)
}

func (s *Site) accept(ctx context.Context, req *fasthttp.RequestCtx) error {
	sent := submitted(req)
	var grant auth.Grant
	password, err := sent.newPassword("password")
	if err == nil {
		grant, err = s.auth.Accept(ctx, sent.text("inviteToken"), password)
	}
	if err != nil {
		sent.fail(req, err)
		return s.showAccept(ctx, req, sent.text("inviteToken"), sent)
	}
	setSignInCookies(req, grant)
	welcome := flash{Text: "Welcome. You have joined, and are signed in.", Welcome: true}
	welcome.send(req, grant.UserID, accountPath)
	return nil
}
