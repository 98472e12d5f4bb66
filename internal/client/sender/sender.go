// Package sender posts batches of events to a Sluice server, for the desktop
// agent and the importer. It links none of the server.
//
// An event is settled once the server has either stored it or rejected it for good.
// Send returns a Receipt only when every event is settled. It never waits to try
// again: the agent and the importer each decide when to do that.
package sender

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
)

const (
	// requestTimeout ends a request that hangs. Sending its events again is safe.
	requestTimeout = time.Minute
	// maxReplyBytes has room for a rejection of each of 10,000 events.
	maxReplyBytes = 16 << 20
)

// Client sends with one credential.
type Client struct {
	// URL is the server's, without a path of the API.
	URL, Key string
}

// Problem is what the server says of one event.
type Problem struct {
	// Index is the event's place among those given to Send.
	Index   int    `json:"index"`
	Field   string `json:"field"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

// Receipt settles every event of a batch: each is on disk, or rejected for good.
type Receipt struct {
	Accepted int       `json:"accepted"`
	Rejected []Problem `json:"rejected"`
	Warnings []Problem `json:"warnings"`
}

// Refusal is a reply that settles nothing.
type Refusal struct {
	Status int    `json:"-"`
	Code   string `json:"code"`
	Detail string `json:"detail"`
	// RetryAfter is 0 if the server named no time.
	RetryAfter time.Duration `json:"-"`
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the server answered %d: %s", r.Status, cmp.Or(r.Detail, http.StatusText(r.Status)))
}

// Temporary reports whether the same batch may succeed with nothing changed.
func (r *Refusal) Temporary() bool {
	return r.Status >= http.StatusInternalServerError || r.Status == http.StatusTooManyRequests || r.Status == http.StatusRequestTimeout
}

// A redirect would turn the POST into a GET, whose 200 says nothing of the events.
var client = &http.Client{
	Timeout:       requestTimeout,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// Send posts events, each one line of JSON without its newline, and halves a
// batch that is too large. After an error, any of them may have been stored, and
// sending them all again is safe. The error is a *Refusal if the server answered.
func (c Client) Send(ctx context.Context, events [][]byte) (Receipt, error) {
	if len(events) == 0 {
		return Receipt{}, nil
	}
	receipt, err := c.post(ctx, events)
	refusal, refused := errors.AsType[*Refusal](err)
	if !refused || !blamesEvents(refusal) {
		return receipt, err
	}
	if len(events) == 1 {
		return Receipt{Rejected: []Problem{{Code: refusal.Code, Message: refusal.Error()}}}, nil
	}
	half := len(events) / 2
	first, err := c.Send(ctx, events[:half])
	if err != nil {
		return Receipt{}, err
	}
	rest, err := c.Send(ctx, events[half:])
	if err != nil {
		return Receipt{}, err
	}
	return Receipt{
		Accepted: first.Accepted + rest.Accepted,
		Rejected: appendShifted(first.Rejected, rest.Rejected, half),
		Warnings: appendShifted(first.Warnings, rest.Warnings, half),
	}, nil
}

// blamesEvents reports whether the fault lies in the batch, so that a part of it may
// succeed. A 400 without a code comes from a proxy, and says nothing of the events.
func blamesEvents(r *Refusal) bool {
	return r.Status == http.StatusRequestEntityTooLarge || (r.Status == http.StatusBadRequest && r.Code != "")
}

// appendShifted appends problems whose indexes count from a later place in the batch.
func appendShifted(to, problems []Problem, by int) []Problem {
	for _, p := range problems {
		p.Index += by
		to = append(to, p)
	}
	return to
}

func (c Client) post(ctx context.Context, events [][]byte) (Receipt, error) {
	url := strings.TrimRight(c.URL, "/") + "/api/agent/batch"
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, gzipLines(events))
	if err != nil {
		return Receipt{}, err
	}
	request.Header.Set("Authorization", "Bearer "+c.Key)
	request.Header.Set("Content-Type", "application/x-ndjson")
	request.Header.Set("Content-Encoding", "gzip")
	reply, err := client.Do(request)
	if err != nil {
		return Receipt{}, err
	}
	defer func() { _ = reply.Body.Close() }()
	text, err := io.ReadAll(io.LimitReader(reply.Body, maxReplyBytes))
	if err != nil {
		return Receipt{}, err
	}
	if reply.StatusCode == http.StatusAccepted || reply.StatusCode == http.StatusUnprocessableEntity {
		var receipt Receipt
		if json.Unmarshal(text, &receipt) == nil && receipt.Accepted+len(receipt.Rejected) > 0 {
			return receipt, nil
		}
	}
	refusal := &Refusal{Status: reply.StatusCode, RetryAfter: retryAfter(reply.Header.Get("Retry-After"))}
	if json.Unmarshal(text, refusal) != nil && reply.StatusCode < http.StatusBadRequest {
		refusal.Detail = "that is not a reply of Sluice's; check the URL"
	}
	return Receipt{}, refusal
}

func gzipLines(lines [][]byte) *bytes.Buffer {
	var body bytes.Buffer
	w, _ := gzip.NewWriterLevel(&body, gzip.BestSpeed) // the level is valid, and a buffer never fails
	for _, line := range lines {
		_, _ = w.Write(line)
		_, _ = w.Write([]byte{'\n'})
	}
	_ = w.Close()
	return &body
}

// retryAfter reads the header in either of its forms: seconds, or a date.
func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header); err == nil {
		return max(time.Until(at), 0)
	}
	return 0
}
