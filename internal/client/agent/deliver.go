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
	// maxDoublings of the interval make the longest wait after failures: four minutes.
	maxDoublings = 3
	// maxRetryAfter also bounds the wait after the clock was set back.
	maxRetryAfter = 24 * time.Hour
	recentEvents  = 5
)

// deliver empties the buffer, unless the server is to be left alone for now.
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
		a.failures, a.state.LastSync = 0, a.now()
	case refused && refusal.RetryAfter > 0:
		a.state.RetryAt = a.now().Add(min(refusal.RetryAfter, maxRetryAfter))
		err = fmt.Errorf("%w; it asked to wait until %s", err, clock(a.state.RetryAt))
	default:
		a.skips = 1<<min(a.failures, maxDoublings) - 1
		a.failures++
		if refused && refusal.Status == http.StatusUnauthorized {
			err = fmt.Errorf("%w; log in again, which keeps the backlog", err)
		}
	}
	a.report("send", &a.state.SendProblem, err)
}

func (a *agent) drain(ctx context.Context) (err error) {
	if a.key == "" {
		if a.key, err = a.folder.key(ctx, a.state.Account); err != nil {
			return err
		}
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
		batch, recent = append(batch, e.Line()), append(recent[max(0, len(recent)-recentEvents+1):], e)
	}
	receipt, err := server.Send(ctx, batch)
	if err != nil {
		return err
	}
	a.sent, a.state.Recent = a.sent+receipt.Accepted, recent
	if n := len(receipt.Rejected); n > 0 {
		last := receipt.Rejected[n-1]
		a.state.Rejected, a.state.LastRejection = a.state.Rejected+n, last.Message
		slog.Warn("the server rejected events, which will not be sent again", "events", n, "code", last.Code, "message", last.Message)
	}
	// The state forgets the file first, or after a crash its events would seem lost.
	// If the disk is too full for that, removing the file makes room.
	_ = a.save(a.buffer.segments[1:])
	return a.buffer.dropOldest()
}

// outgoing is an event of the buffer as it is sent. It may be from a run with titles.
func outgoing(e timeline.Event, titles bool) timeline.Event {
	if !titles {
		e.WindowTitle = ""
	}
	return e
}
