package demo

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"sluice/internal/lib/pace"
)

// batchBytes keeps a request well under the limits of 4 MiB and 10,000 events.
const batchBytes = 1 << 20

var errKeyRefused = errors.New("the server refuses the sample organization's key or login")

// client calls the server with one credential, as an agent or an admin would. It has no
// limit to its patience, since the server is this same process.
type client struct {
	http     *http.Client
	url, key string
	// warned keeps sample data to one warning in the server's log.
	warned bool
}

func newClient(serverURL, key string, trust *tls.Config) *client {
	return &client{
		// A transport of its own ignores HTTP_PROXY: the server is this process.
		http: &http.Client{Transport: &http.Transport{TLSClientConfig: trust, IdleConnTimeout: 5 * time.Second}, Timeout: time.Minute},
		url:  strings.TrimSuffix(serverURL, "/"),
		key:  key,
	}
}

// send returns once the server has answered for every line of ndjson.
func (c *client) send(ctx context.Context, ndjson []byte) error {
	const path = "/api/agent/batch"
	for len(ndjson) > 0 {
		// A batch ends with the last whole line that fits.
		size := bytes.LastIndexByte(ndjson[:min(len(ndjson), batchBytes)], '\n') + 1
		status, reply, err := c.request(ctx, http.MethodPost, path, ndjson[:size])
		if err != nil {
			return err
		}
		if status != http.StatusAccepted && status != http.StatusUnprocessableEntity {
			return refused(http.MethodPost, path, status, reply)
		}
		// Someone trying the product may deactivate a member or shorten retention.
		if rejected := explain(reply).Rejected; len(rejected) > 0 {
			c.warnOnce("some sample events were rejected", rejected[0].Message)
		}
		ndjson = ndjson[size:]
	}
	return nil
}

// request waits out a server that is busy or cannot be reached.
func (c *client) request(ctx context.Context, method, path string, body []byte) (status int, reply []byte, err error) {
	for {
		request, err := http.NewRequestWithContext(ctx, method, c.url+path, bytes.NewReader(body))
		if err != nil {
			return 0, nil, err
		}
		request.Header.Set("Authorization", "Bearer "+c.key)
		status, reply, wait := c.try(request)
		if wait == 0 {
			return status, reply, nil
		}
		if err := pace.Sleep(ctx, wait); err != nil {
			return 0, nil, err
		}
	}
}

// try asks once. A wait above 0 means that the request should be made again after it.
func (c *client) try(request *http.Request) (status int, reply []byte, wait time.Duration) {
	response, err := c.http.Do(request)
	if err == nil {
		defer response.Body.Close()
		reply, err = io.ReadAll(io.LimitReader(response.Body, 8<<20))
	}
	if err != nil {
		if request.Context().Err() == nil {
			c.warnOnce("sample data is waiting for the server", err.Error())
		}
		return 0, nil, time.Second
	}
	status = response.StatusCode
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		seconds, err := strconv.Atoi(response.Header.Get("Retry-After"))
		if err != nil {
			seconds = 1
		}
		wait = max(time.Duration(seconds)*time.Second, 10*time.Millisecond) // never 0, which would mean no retry
	}
	return status, reply, wait
}

type explanation struct {
	Detail   string
	Rejected []struct{ Message string }
}

func explain(reply []byte) (e explanation) {
	_ = json.Unmarshal(reply, &e) // the status decides; the body only explains
	return e
}

func refused(method, path string, status int, reply []byte) error {
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		return fmt.Errorf("%w: %s", errKeyRefused, explain(reply).Detail)
	}
	return fmt.Errorf("%s %s: status %d: %s", method, path, status, explain(reply).Detail)
}

func (c *client) warnOnce(message, cause string) {
	if !c.warned {
		c.warned = true
		slog.Warn(message, "cause", cause)
	}
}

// call makes a request that must succeed, and decodes its reply into answer unless that is nil.
func (c *client) call(ctx context.Context, method, path, body string, answer any) error {
	status, reply, err := c.request(ctx, method, path, []byte(body))
	switch {
	case err != nil:
		return err
	case status >= http.StatusMultipleChoices:
		return refused(method, path, status, reply)
	case answer == nil:
		return nil
	}
	return json.Unmarshal(reply, answer)
}
