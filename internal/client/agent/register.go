package agent

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"runtime"
	"strings"
	"time"

	"sluice/internal/client/sender"
)

// grant is the reply to signing in, or to registering a device.
type grant struct {
	Token        string `json:"token"`
	RefreshToken string `json:"refreshToken"`
	DeviceID     string `json:"deviceId"`
	APIKey       string `json:"apiKey"`
}

// register gets the device its key, with the organization key or else by signing in
// for a moment.
func (l Login) register(ctx context.Context, name, fingerprint string) (grant, error) {
	device := map[string]string{"name": name, "type": runtime.GOOS, "agentVersion": l.Version, "fingerprint": fingerprint}
	bearer := strings.TrimSpace(l.Key)
	if bearer != "" {
		device["userId"] = l.User
	} else {
		credentials := map[string]string{"email": l.User, "password": l.Password, "organizationId": l.OrganizationID}
		signIn, err := l.post(ctx, "/api/auth/login", "", credentials)
		if err != nil {
			return grant{}, fmt.Errorf("sign in to %s: %w", l.URL, err)
		}
		bearer = signIn.Token
		defer func() {
			// Nobody else has the tokens, so a failure leaves only a row that expires.
			_, _ = l.post(ctx, "/api/auth/logout", "", map[string]string{"refreshToken": signIn.RefreshToken})
		}()
	}
	g, err := l.post(ctx, "/api/devices/register", bearer, device)
	if err != nil {
		return grant{}, fmt.Errorf("register the device at %s: %w", l.URL, err)
	}
	return g, nil
}

// A redirect could carry the password to another host.
var loginClient = &http.Client{
	Timeout:       30 * time.Second,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

func (l Login) post(ctx context.Context, path, bearer string, fields map[string]string) (g grant, err error) {
	body, _ := json.Marshal(fields) // strings cannot fail
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, l.URL+path, bytes.NewReader(body))
	if err != nil {
		return g, err
	}
	request.Header.Set("Content-Type", "application/json")
	if bearer != "" {
		request.Header.Set("Authorization", "Bearer "+bearer)
	}
	reply, err := loginClient.Do(request)
	if err != nil {
		return g, errors.Unwrap(err) // the caller names the URL
	}
	defer reply.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(reply.Body, 1<<20))
	refusal := &sender.Refusal{Status: reply.StatusCode}
	place, _ := reply.Location() // nil unless the reply redirects
	switch {
	case reply.StatusCode < http.StatusMultipleChoices:
		if decoder.Decode(&g) == nil && cmp.Or(g.Token, g.APIKey) != "" {
			return g, nil
		}
	case place != nil:
		refusal.Detail = fmt.Sprintf("it redirects to %s://%s; check --url", place.Scheme, place.Host)
	default:
		_ = decoder.Decode(refusal) // an HTML page leaves it empty
	}
	if refusal.Detail == "" || reply.StatusCode == http.StatusNotFound {
		refusal.Detail = "Sluice is not at that address; check --url"
	}
	return g, refusal
}
