package agent

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/zalando/go-keyring"

	"sluice/internal/client/sender"
	"sluice/internal/client/timeline"
)

// Login says how to register this device.
type Login struct {
	URL string
	// User is an email address, or with a Key any of the member's names.
	User string
	// Password signs in, to OrganizationID if that is set. Key is an organization
	// key to use instead. Neither is kept.
	Password, OrganizationID, Key string
	// DeviceName defaults to the host's name.
	DeviceName, Version string
	// History is how much of ActivityWatch's past to send.
	History   time.Duration
	NoKeyring bool
}

// Login registers the device and keeps its key. Doing it again for the same user
// keeps the device and the backlog, and a running agent takes up the new key.
func (f Folder) Login(ctx context.Context, l Login, to Terminal) error {
	// Registering ends the old key, so first see that the new one can be kept.
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	if sender.IsExposed(l.URL) {
		to.warn("%s is not encrypted, so others on the network can read your credentials and activity", l.URL)
	}
	host, _ := os.Hostname()
	now := time.Now()
	a := account{URL: l.URL, User: l.User, DeviceName: timeline.Name(cmp.Or(l.DeviceName, host, "desktop")), LoggedIn: now, Since: now.Add(-l.History)}
	// The folder tells apart one person's logins on one machine.
	fingerprint := sha256.Sum256([]byte(machineID(host) + "\x00" + string(f)))
	grant, err := l.register(ctx, a.DeviceName, hex.EncodeToString(fingerprint[:16]))
	if err != nil {
		return err
	}
	a.DeviceID = grant.DeviceID

	if old, err := f.account(); err == nil {
		if old.DeviceID == a.DeviceID && old.Since.Before(a.Since) {
			a.Since = old.Since
		}
		if waiting := f.waiting(); old.DeviceID != a.DeviceID && waiting > 0 {
			to.warn("%s recorded for %s had not been sent, and will be discarded", events(waiting), old.User)
		}
		if err := f.forgetKey(ctx, old); err != nil {
			to.warn("%v", err)
		}
	}
	if !l.NoKeyring {
		err := askKeyring(ctx, func() error { return keyring.Set(keyringService, a.DeviceID, grant.APIKey) })
		if a.InKeyring = err == nil; err != nil {
			to.warn("the system keyring is not available (%v), so the device's key is in a file that only you can read", err)
		}
	}
	if !a.InKeyring {
		if err := f.write(keyFile, []byte(grant.APIKey+"\n")); err != nil {
			return err
		}
	}
	if err := store(f, accountFile, a); err != nil {
		return err
	}
	to.say("Logged in to %s as %s, on the device %s.", a.URL, a.User, a.DeviceName)
	to.say("Its key is in %s.", f.keyPlace(a))
	to.say("It will send applications, sites and idle time from %s on.", clock(a.Since))
	if !f.running() {
		to.say("\nTo start it now and with your desktop, run: sluice-agent install")
	}
	return nil
}

func (f Folder) keyPlace(a account) string {
	if a.InKeyring {
		return "the system keyring"
	}
	return f.path(keyFile)
}

// grant is the reply to signing in, or to registering a device.
type grant struct {
	Token        string `json:"token"`
	RefreshToken string `json:"refreshToken"`
	DeviceID     string `json:"deviceId"`
	APIKey       string `json:"apiKey"`
}

func (l Login) register(ctx context.Context, name, fingerprint string) (grant, error) {
	device := map[string]string{"name": name, "type": runtime.GOOS, "agentVersion": l.Version, "fingerprint": fingerprint}
	bearer := strings.TrimSpace(l.Key)
	if bearer != "" {
		device["userId"] = l.User
	} else {
		signIn, err := l.post(ctx, "/api/auth/login", "", map[string]string{"email": l.User, "password": l.Password, "organizationId": l.OrganizationID})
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
	body, _ := json.Marshal(fields) // strings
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
		return g, errors.Unwrap(err)
	}
	defer reply.Body.Close()
	decoder, refusal := json.NewDecoder(io.LimitReader(reply.Body, 1<<20)), &sender.Refusal{Status: reply.StatusCode}
	switch place, _ := reply.Location(); {
	case reply.StatusCode < http.StatusMultipleChoices:
		if decoder.Decode(&g) == nil && cmp.Or(g.Token, g.APIKey) != "" {
			return g, nil
		}
	case place != nil:
		refusal.Detail = fmt.Sprintf("it redirects to %s://%s; check --url", place.Scheme, place.Host)
	default:
		_ = decoder.Decode(refusal) // a page leaves it empty
	}
	if refusal.Detail == "" || reply.StatusCode == http.StatusNotFound {
		refusal.Detail = "Sluice is not at that address; check --url"
	}
	return g, refusal
}
