package web

import (
	"context"

	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
)

func (s *Site) setupForm(ctx context.Context, req *fasthttp.RequestCtx) error {
	return s.showSetup(ctx, req, submission{})
}

// showSetup is the first run's form, and afterwards that of open registration.
func (s *Site) showSetup(ctx context.Context, req *fasthttp.RequestCtx, sent submission) error {
	terms, err := s.auth.Registration(ctx)
	if err != nil {
		return err
	}
	if !terms.AwaitsSetup && !terms.Open {
		return publicPage{
			Title: "Sluice is set up",
			Text:  "Registration is closed. To get a login, ask an admin of your organization for an invitation.",
		}.show(req, sent)
	}
	// The form names its URL, so that the token in this one is left behind.
	p := publicPage{
		Title: "Create an organization",
		Text:  "You will be its first Admin.",
		Form:  &form{Action: "/setup", Submit: "Create organization"},
	}
	if terms.AwaitsSetup {
		p.Title = "Set up Sluice"
		p.Text = "Create the first organization, and the SuperAdmin who runs this installation."
		token := field{
			Name: "setupToken", Label: "Set-up token", Value: api.Parameter(req, "token"), Required: !terms.Open,
			Hint: "The server printed it when it started.",
		}
		if terms.Open {
			token.Hint += " Without it, you become the Admin of an ordinary organization."
		}
		p.Form.Fields = []field{token}
	}
	p.Form.Fields = append(p.Form.Fields,
		field{Name: "organizationName", Label: "Organization", Autocomplete: "organization", Required: true},
		zoneField("", "Such as Europe/Berlin. Days are counted in it."),
		field{Name: "name", Label: "Your name", Autocomplete: "name", Required: true},
		field{Name: "email", Label: "Email", InputMode: "email", Autocomplete: "username", Required: true},
	)
	p.Form.Fields = append(p.Form.Fields, newPasswordFields("password", "Password", accountPasswordHint)...)
	return p.show(req, sent)
}

const accountPasswordHint = "At least 8 characters. If this email already has an account here, give its password."

func (s *Site) setup(ctx context.Context, req *fasthttp.RequestCtx) error {
	sent := submitted(req)
	var grant auth.Grant
	password, err := sent.newPassword("password")
	if err == nil {
		grant, err = s.auth.Register(ctx, auth.NewOrganization{
			OrganizationName: sent.text("organizationName"),
			Timezone:         sent.text("timezone"),
			Name:             sent.text("name"),
			Email:            sent.text("email"),
			Password:         password,
		}, sent.text("setupToken"))
	}
	if err != nil {
		sent.fail(req, err)
		return s.showSetup(ctx, req, sent)
	}
	setSignInCookies(req, grant)
	welcome := flash{Text: "Your organization is ready, and this is its first key.", Key: grant.APIKey, Sends: true, Welcome: true}
	welcome.send(req, grant.UserID, keysPath)
	return nil
}
