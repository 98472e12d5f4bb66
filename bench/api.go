package bench

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"sluice/internal/lib/pace"
	"sluice/internal/sample/simulate"
)

// client makes every request but those of the load itself, which httpSink writes.
var client = &http.Client{Timeout: time.Minute, Transport: &http.Transport{MaxIdleConnsPerHost: 32}}

type statusError struct {
	status int
	text   string
}

func (e *statusError) Error() string { return e.text }

func hasStatus(err error, status int) bool {
	e, ok := errors.AsType[*statusError](err)
	return ok && e.status == status
}

// call returns the body of a successful reply.
func call(ctx context.Context, method, url, bearer, body string) ([]byte, error) {
	return callWith(ctx, http.Header{}, method, url, bearer, body)
}

func callWith(ctx context.Context, header http.Header, method, url, bearer, body string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = header
	if bearer != "" {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode >= http.StatusMultipleChoices {
		text := fmt.Sprintf("%s %s answered %d %.300s", method, req.URL.Path, resp.StatusCode, reply)
		err = &statusError{status: resp.StatusCode, text: text}
	}
	return reply, err
}

// callJSON is call for a JSON reply. It waits out a 429 or 503.
func callJSON[T any](ctx context.Context, into *T, method, url, bearer, body string) error {
	deadline := time.Now().Add(giveUpAfter)
	for {
		reply, err := call(ctx, method, url, bearer, body)
		if err == nil {
			return json.Unmarshal(reply, into)
		}
		busy := hasStatus(err, http.StatusTooManyRequests) || hasStatus(err, http.StatusServiceUnavailable)
		if !busy || time.Now().After(deadline) {
			return err
		}
		if pace.Sleep(ctx, time.Second) != nil {
			return err
		}
	}
}

type organization struct {
	APIKey       string `json:"apiKey"`
	Token        string `json:"token"`
	RefreshToken string `json:"refreshToken"`
}

func (s *server) register(ctx context.Context, name string) (*organization, error) {
	return s.registerWith(ctx, name, "")
}

var setupToken = regexp.MustCompile(`sls_\w+`)

// registerOperator becomes the SuperAdmin of a server that the run started.
func (s *server) registerOperator(ctx context.Context) (*organization, error) {
	token := setupToken.FindString(s.own.log.String())
	if token == "" {
		return nil, errors.New("the server printed no set-up token")
	}
	return s.registerWith(ctx, "Load test operator", token)
}

func (s *server) registerWith(ctx context.Context, name, setupToken string) (*organization, error) {
	org := &organization{}
	err := callJSON(ctx, org, http.MethodPost, s.url+"/api/auth/register", "", fmt.Sprintf(
		`{"organizationName": %q, "name": "Load tester", "email": "bench-%s@example.com", "password": %q, "setupToken": %q}`,
		name, strings.ToLower(rand.Text()), rand.Text(), setupToken))
	if hasStatus(err, http.StatusForbidden) {
		return nil, errors.New("the server does not let the benchmark register its organizations; start it with --open-registration")
	}
	return org, err
}

func (s *server) registerDevice(ctx context.Context, d *device) error {
	var reply struct{ APIKey string }
	err := callJSON(ctx, &reply, http.MethodPost, s.url+"/api/devices/register", d.org.APIKey,
		fmt.Sprintf(`{"name": %q, "userId": %q}`, simulate.Computer(d.number), simulate.Person(d.user)))
	d.key = reply.APIKey
	return err
}

// read gets a path as the organization's admin. It renews the token, which a long run outlives.
func read[T any](ctx context.Context, s *server, org *organization, path string) (v T, err error) {
	err = callJSON(ctx, &v, http.MethodGet, s.url+path, org.Token, "")
	if !hasStatus(err, http.StatusUnauthorized) {
		return v, err
	}
	if err := s.refresh(ctx, org); err != nil {
		return v, err
	}
	err = callJSON(ctx, &v, http.MethodGet, s.url+path, org.Token, "")
	return v, err
}

func (s *server) refresh(ctx context.Context, org *organization) error {
	return callJSON(ctx, org, http.MethodPost, s.url+"/api/auth/refresh", "", fmt.Sprintf(`{"refreshToken": %q}`, org.RefreshToken))
}

// metric returns a series without labels, or 0 if the server does not show it.
func (s *server) metric(ctx context.Context, name string) float64 {
	text, _ := call(ctx, http.MethodGet, s.url+"/metrics", "", "")
	_, rest, _ := strings.Cut(string(text), "\n"+name+" ")
	line, _, _ := strings.Cut(rest, "\n")
	value, _ := strconv.ParseFloat(line, 64)
	return value
}
