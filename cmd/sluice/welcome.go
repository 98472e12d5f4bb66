package main

import (
	"context"
	"fmt"
	"log/slog"

	"sluice/internal/auth"
	"sluice/internal/sample/demo"
)

// welcome prints how to get in, and runs the demo until ctx ends. What it prints
// is secret, so it goes to standard output and not to the log.
func (p *process) welcome(ctx context.Context, authn *auth.Service) {
	url := p.network.shownURL(p.address())
	token, err := authn.SetupToken(ctx)
	if err != nil && ctx.Err() == nil {
		slog.Error("cannot make the set-up token", "error", err)
	}
	if !p.flags.Demo {
		if token != "" {
			fmt.Printf(setupText, url, token, p.network.curl())
		}
		return
	}
	config := demo.Config{URL: p.network.localURL(p.address()), DataDir: p.flags.Data, Auth: authn}
	config.Ready = func(l demo.Login) {
		fmt.Printf(demoText, url, l.Email, l.Password, l.APIKey, p.network.curl())
		if token != "" {
			fmt.Printf(demoSetupText, url, token)
		}
	}
	if p.network.certificate != nil {
		config.TLS = p.network.certificate.Pinned()
	}
	if err := demo.Run(ctx, config); err != nil && ctx.Err() == nil {
		slog.Error("the demo stopped", "error", err)
	}
}

const setupText = `
Sluice is running at %[1]s and has no SuperAdmin yet. This token makes one, once:

  setupToken: %[2]s

Open this page, which fills it in:

  %[1]s/setup?token=%[2]s

Or register from the shell:

  %[3]s %[1]s/api/auth/register -d '{"setupToken": "%[2]s", "organizationName": "...", "name": "...", "email": "...", "password": "..."}'

`

const demoSetupText = `To register the installation's SuperAdmin, use setupToken %[2]s or open

  %[1]s/setup?token=%[2]s

`

const demoText = `
Sluice is running with sample data. Ctrl-C stops it.

  Dashboard  %[1]s
  Email      %[2]s
  Password   %[3]s

Send an event, and watch it arrive:

  %[5]s %[1]s/api/agent/ai-usage -H 'Authorization: Bearer %[4]s' -d '{"userId": "you@example.com", "aiApplication": "Claude", "duration": 600}'

`
