package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"sluice/internal/client/sender"
	"sluice/internal/client/timeline"
)

const (
	// maxDoublings is how often the wait after a failed send doubles. At the default
	// interval, the longest wait is four minutes.
	maxDoublings = 3
	// maxRetryAfter bounds the wait that a server can ask for. A saved wait that is longer
	// means that the clock was set back, and is ignored.
	maxRetryAfter = 24 * time.Hour
	// recentEvents is how many of the last events sent the status command shows.
	recentEvents = 5
)

// deliver empties the buffer, unless it is too soon after a failure. If the server said
// how long to wait, that holds, even across a restart. Otherwise the next attempt comes
// after 1, 2, 4 and then always 8 syncs. Collecting goes on meanwhile.
func (a *agent) deliver(ctx context.Context) {
	if wait := a.state.RetryAt.Sub(a.now()); wait > 0 && wait <= maxRetryAfter {
		return
	}
	if a.skips > 0 {
		a.skips--
		return
	}
	err := a.drain(ctx)
	if err != nil && ctx.Err() != nil {
		return
	}
	refusal, refused := errors.AsType[*sender.Refusal](err)
	switch {
	case err == nil:
		a.failures = 0
		a.state.LastSync = a.now()
	case refused && refusal.RetryAfter > 0:
		a.state.RetryAt = a.now().Add(min(refusal.RetryAfter, maxRetryAfter))
		err = fmt.Errorf("%w; it asked to wait until %s", err, localTime(a.state.RetryAt))
	default:
		a.skips = 1<<min(a.failures, maxDoublings) - 1
		a.failures++
		if refused && refusal.Status == http.StatusUnauthorized {
			err = fmt.Errorf("%w; log in again, which keeps the backlog", err)
		}
	}
	a.report("send", &a.state.SendProblem, err)
}

// drain sends every segment. If there is none, it sends a heartbeat, so that the device
// shows as online.
func (a *agent) drain(ctx context.Context) error {
	if a.key == "" {
		key, err := a.folder.key(ctx, a.state.Account)
		if err != nil {
			return err
		}
		a.key = key
	}
	server := sender.Client{URL: a.state.Account.URL, Key: a.key}
	if len(a.buffer.segments) == 0 {
		beat := timeline.Event{Type: "heartbeat", DeviceID: a.state.Account.DeviceID, Timestamp: timeline.Timestamp(a.now().UnixMilli())}
		receipt, err := server.Send(ctx, [][]byte{beat.Line()})
		if err == nil && len(receipt.Rejected) > 0 {
			err = fmt.Errorf("the server rejected a heartbeat: %s", receipt.Rejected[0].Message)
		}
		return err
	}
	for len(a.buffer.segments) > 0 {
		if err := a.sendOldest(ctx, server); err != nil {
			return err
		}
	}
	return nil
}

func (a *agent) sendOldest(ctx context.Context, server sender.Client) error {
	stored, err := a.salvage(&a.buffer.segments[0])
	if err != nil {
		return err
	}
	var batch [][]byte
	recent := a.state.Recent
	for _, e := range stored {
		e = outgoing(e, a.Titles)
		batch = append(batch, e.Line())
		recent = append(recent, e)
		recent = recent[max(0, len(recent)-recentEvents):]
	}
	receipt, err := server.Send(ctx, batch)
	if err != nil {
		return err
	}
	a.sent += receipt.Accepted
	a.state.Recent = recent
	if n := len(receipt.Rejected); n > 0 {
		last := receipt.Rejected[n-1]
		a.state.Rejected += n
		a.state.LastRejection = last.Message
		slog.Warn("the server rejected events, which will not be sent again", "events", n, "code", last.Code, "message", last.Message)
	}
	// The state forgets the file first, or after a crash its events would seem lost.
	// If the disk is too full for that, removing the file makes room.
	_ = a.save(a.buffer.segments[1:])
	return a.buffer.dropOldest()
}

// outgoing drops the title unless this run sends titles. An earlier run that did may
// have left them in the buffer.
func outgoing(e timeline.Event, titles bool) timeline.Event {
	if !titles {
		e.WindowTitle = ""
	}
	return e
}
