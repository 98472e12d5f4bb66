package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"

	"sluice/internal/auth"
	"sluice/internal/sample/demo"
)

// welcome prints how to get in, and runs the demo until ctx ends. What it prints
// is secret, so it goes to standard output and not to the log.
func (c *serveCommand) welcome(ctx context.Context, gate *auth.Service, reach network, listening *net.TCPAddr) {
	url := reach.shownURL(listening)
	token, err := gate.SetupToken(ctx)
	if err != nil && ctx.Err() == nil {
		slog.Error("cannot make the set-up token", "error", err)
	}
	if !c.Demo {
		if token != "" {
			fmt.Printf(setupText, url, token, reach.curl())
		}
		return
	}
	config := demo.Config{URL: reach.localURL(listening), DataDir: c.Data, Auth: gate, Ready: func(l demo.Login) {
		fmt.Printf(demoText, url, l.Email, l.Password, l.APIKey, reach.curl())
		if token != "" {
			fmt.Printf(demoSetupText, url, token)
		}
	}}
	if reach.certificate != nil {
		config.TLS = reach.certificate.Pinned()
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
