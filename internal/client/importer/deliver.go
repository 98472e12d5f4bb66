package importer

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"sluice/internal/client/sender"
	"sluice/internal/event"
)

const (
	batchEvents = 5000
	batchBytes  = 2 << 20
	longestWait = 30 * time.Second
)

// delivery checks events, and sends them in batches.
type delivery struct {
	ctx context.Context
	*Options
	decoder event.Decoder
	// reached is set once the server has answered.
	reached bool

	files  []*file
	result *Result
	// batch waits to be sent, with what is known of each of its events.
	batch   [][]byte
	pending []tally
	bytes   int
}

func (d *delivery) begin(files ...*file) *Result {
	var names []string
	for _, f := range files {
		names, f.stage = append(names, f.name), "reading"
	}
	f := files[0]
	d.files = files
	d.result = &Result{Name: strings.Join(names, ", "), dryRun: d.DryRun, format: f.format, traits: f.traits, ignored: f.ignored,
		users: map[string]bool{}, warnings: map[string]int{}}
	return d.result
}

// end sends what is left, unless there has been an error.
func (d *delivery) end(err error) error {
	if err != nil {
		return err
	}
	return d.flush()
}

func (d *delivery) place(line int) string {
	switch {
	case line == 0:
		return d.result.Name
	case d.result.format == formatParquet:
		return fmt.Sprintf("%s: row %d", d.result.Name, line)
	}
	return fmt.Sprintf("%s:%d", d.result.Name, line)
}

func (d *delivery) reject(line int, why string) {
	d.result.Rejected++
	d.Problem(d.place(line) + ": " + why)
}

func (d *delivery) warn(line int, kind, message string) {
	if d.result.warnings[kind]++; d.result.warnings[kind] == 1 {
		d.Problem(d.place(line) + ": warning: " + message)
	}
}

// add takes all of a row's events, or none.
func (d *delivery) add(line int, events ...[]byte) error {
	before := len(d.pending)
	for _, text := range events {
		e, err := decode(&d.decoder, text)
		if err != nil {
			d.pending = d.pending[:before]
			d.reject(line, err.Error())
			return nil
		}
		d.pending = append(d.pending, tallyOf(line, e))
		d.bytes += len(text)
		for _, w := range d.decoder.Warnings() {
			d.warn(line, w.Field+w.Code, w.Message)
		}
	}
	if d.batch = append(d.batch, events...); len(d.batch) < batchEvents && d.bytes < batchBytes {
		return nil
	}
	return d.flush()
}

func (d *delivery) flush() error {
	var receipt sender.Receipt
	if !d.DryRun {
		var err error
		if receipt, err = d.send(); err != nil {
			return err
		}
	}
	if r := receipt.Rejected; len(r) > 0 && len(r) == len(d.batch) && d.result.Events == 0 && r[0].Field == "userId" && r[0].Code == "missing" {
		return errors.New("it does not say whose events these are; give --user EMAIL")
	}
	refused := map[int]bool{}
	for _, p := range receipt.Rejected {
		if p.Index < 0 || p.Index >= len(d.pending) {
			return errors.New("the server's reply names an event that was not sent; check --url")
		}
		// A session's two events share a line.
		if line := d.pending[p.Index].line; line == 0 || !refused[p.Index-1] || d.pending[p.Index-1].line != line || !d.pending[p.Index].endsSession() {
			d.reject(line, p.Message)
		}
		refused[p.Index] = true
	}
	for i, t := range d.pending {
		if refused[i] {
			continue
		}
		if d.result.add(t); d.Print != nil {
			if _, err := d.Print.Write(append(d.batch[i], '\n')); err != nil {
				return err
			}
		}
	}
	d.batch, d.pending, d.bytes = d.batch[:0], d.pending[:0], 0
	last := d.files[len(d.files)-1]
	last.stage = count(d.result.Events, "event")
	return last.advance(last.done)
}

// send tries the batch until the server settles it, or patience ends. A server
// that has never answered is more likely a wrong address than an outage.
func (d *delivery) send() (sender.Receipt, error) {
	deadline := time.Now().Add(d.Patience)
	for wait := time.Second / 4; ; wait = min(2*wait, longestWait) {
		receipt, err := d.Server.Send(d.ctx, d.batch)
		refusal, refused := errors.AsType[*sender.Refusal](err)
		if d.reached = d.reached || refused || err == nil && len(d.batch) > 0; err == nil {
			return receipt, nil
		}
		if !d.reached || refused && !refusal.Temporary() || d.ctx.Err() != nil {
			return receipt, err
		}
		if refused {
			wait = max(wait, refusal.RetryAfter)
		}
		if time.Now().Add(wait).After(deadline) {
			return receipt, fmt.Errorf("%w; import it again later, which counts nothing twice", err)
		}
		d.Progress(fmt.Sprintf("%s: trying again in %s: %v", d.result.Name, wait, err))
		select {
		case <-d.ctx.Done():
			return receipt, d.ctx.Err()
		case <-time.After(wait):
		}
	}
}
