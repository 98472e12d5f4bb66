// Package demo fills a running server with sample data, through the same routes
// that agents and admins use.
//
// Every event of the history follows from a seed, a person and a day. So sending
// one again is harmless, and the saved progress only spares work: a crash at any
// point neither loses nor doubles history.
package demo

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	mathrand "math/rand/v2"
	"path/filepath"
	"time"

	"sluice/internal/auth"
	"sluice/internal/sample/simulate"
)

const (
	// historyDays gives the default range a period before it to be compared with.
	historyDays = 60
	// reportInterval is the desktop agent's default.
	reportInterval = 30 * time.Second
	day            = 24 * time.Hour
)

// Config says where the sample data goes. Every field but TLS is required.
type Config struct {
	// URL is the running server, such as http://127.0.0.1:8080.
	URL string
	// TLS says which certificate to accept at an https URL.
	TLS *tls.Config
	// DataDir keeps the login and the progress, in a file that only its owner can read.
	DataDir string
	// Auth makes the sample organization on the first run.
	Auth *auth.Service
	// Ready is called once, as soon as the login works and before any event is sent.
	Ready func(Login)
}

// Login opens the sample organization. It is the same on every run.
type Login struct {
	Email    string `json:"email"`
	Password string `json:"password"`
	APIKey   string `json:"apiKey"`
}

// Run makes the sample organization if there is none, sends what is missing of
// its last 60 days, and keeps a few agents reporting. It waits out a busy or
// unreachable server, and returns nil when ctx ends.
func Run(ctx context.Context, c Config) error {
	if err := run(ctx, c); err != nil && ctx.Err() == nil {
		return fmt.Errorf("sample data: %w", err)
	}
	return nil
}

func run(ctx context.Context, c Config) error {
	path := filepath.Join(c.DataDir, "demo.json")
	s, err := loadState(path)
	if errors.Is(err, fs.ErrNotExist) {
		s, err = create(ctx, c.Auth, path)
	}
	if err != nil {
		return err
	}
	c.Ready(s.Login)

	out := newClient(c.URL, s.Login.APIKey, c.TLS)
	defer out.http.CloseIdleConnections()
	err = report(ctx, s, out)
	if errors.Is(err, errKeyRefused) {
		return fmt.Errorf("%w; delete %s to get a new sample organization", err, path)
	}
	return err
}

// create makes the organization and saves its login.
func create(ctx context.Context, service *auth.Service, path string) (*state, error) {
	// The address is new each time because an account keeps its password: one
	// left by a crash before the save, or by a deleted file, must not be in the way.
	login := Login{Email: fmt.Sprintf("demo%04d@example.com", mathrand.IntN(10_000)), Password: rand.Text()}
	grant, err := service.CreateOrganization(ctx, auth.NewOrganization{
		OrganizationName: "Example Co (sample data)",
		Email:            login.Email,
		Name:             "Sample Admin",
		Password:         login.Password,
		Timezone:         "UTC",
		Sample:           true,
	})
	if err != nil {
		return nil, fmt.Errorf("create the organization: %w", err)
	}
	login.APIKey = grant.APIKey
	s := newState(path, login, mathrand.Uint64(), time.Now())
	return s, s.save()
}

// report sets the organization up once, and then keeps the history up to date
// and the live agents reporting, until ctx ends.
func report(ctx context.Context, s *state, out *client) error {
	if len(s.Devices) != computers {
		ids, err := setUp(ctx, out, s.Login, s.Created)
		if err != nil {
			return err
		}
		s.Devices = ids
		if err := s.save(); err != nil {
			return err
		}
	}
	agents, err := s.company().liveAgents(time.Now())
	if err != nil {
		return err
	}
	ticker := time.NewTicker(reportInterval)
	defer ticker.Stop()
	for {
		if err := catchUp(ctx, s, out, time.Now()); err != nil {
			return err
		}
		for _, agent := range agents {
			events := agent.AppendUntil(nil, time.Now(), new(simulate.Totals))
			if err := out.send(ctx, events); err != nil {
				return err
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

// catchUp sends the history that was over by now and is not yet sent, newest day first.
func catchUp(ctx context.Context, s *state, out *client, now time.Time) error {
	today := now.UTC().Truncate(day)
	oldest := today.Add(-(historyDays - 1) * day)
	maps.DeleteFunc(s.SentUntil, func(_ string, until time.Time) bool { return until.Before(oldest) })

	for date := today; !date.Before(oldest); date = date.Add(-day) {
		key := date.Format(time.DateOnly)
		from := s.SentUntil[key]
		until := date.Add(day)
		if now.Before(until) {
			until = now.UTC()
		}
		if !from.Before(until) {
			continue
		}
		events, err := s.company().events(date, from, until)
		if err != nil {
			return err
		}
		if err := out.send(ctx, events); err != nil {
			return err
		}
		// Save after sending, or a crash between the two would leave a hole.
		s.SentUntil[key] = until
		if err := s.save(); err != nil {
			return err
		}
	}
	return nil
}

func (s *state) company() company {
	return company{seed: s.Seed, created: s.Created, devices: s.Devices}
}
