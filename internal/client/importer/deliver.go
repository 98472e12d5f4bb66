package importer

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"sluice/internal/client/sender"
	"sluice/internal/event"
	"sluice/internal/lib/pace"
)

const (
	// A batch is sent when it reaches either size. Each is half of the server's limit.
	batchEvents = 5000
	batchBytes  = 2 << 20

	// The wait after a failed send doubles from firstWait to longestWait.
	firstWait   = time.Second / 4
	longestWait = 30 * time.Second
)

// delivery checks events, and sends them in batches.
type delivery struct {
	ctx context.Context
	*Options
	decoder event.Decoder
	// reached is set once the server has answered.
	reached bool

	// files are those being read, and result is theirs.
	files  []*file
	result *Result
	// batch waits to be sent, and pending describes each of its events.
	batch   [][]byte
	pending []eventInfo
	bytes   int
}

// begin starts the Result of some files that are read as one.
func (d *delivery) begin(files ...*file) *Result {
	var names []string
	for _, f := range files {
		names = append(names, f.name)
		f.stage = "reading"
	}
	f := files[0]
	d.files = files
	d.result = &Result{
		Name:     strings.Join(names, ", "),
		dryRun:   d.DryRun,
		format:   f.format,
		notes:    f.notes,
		ignored:  f.ignored,
		users:    map[string]bool{},
		warnings: map[string]int{},
	}
	return d.result
}

// place names a row for the user. The events of an ActivityWatch export have the line 0.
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
	d.result.warnings[kind]++
	if d.result.warnings[kind] == 1 {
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
		d.pending = append(d.pending, infoOf(line, e))
		d.bytes += len(text)
		for _, w := range d.decoder.Warnings() {
			d.warn(line, w.Field+w.Code, w.Message)
		}
	}
	d.batch = append(d.batch, events...)
	if len(d.batch) < batchEvents && d.bytes < batchBytes {
		return nil
	}
	return d.flush()
}

// flush sends the batch, and adds what became of its events to the result.
func (d *delivery) flush() error {
	receipt, err := d.send()
	if err != nil {
		return err
	}
	if d.lacksUser(receipt.Rejected) {
		return errors.New("it does not say whose events these are; give --user EMAIL")
	}
	rejected, err := d.reportRejected(receipt.Rejected)
	if err != nil {
		return err
	}
	for i, info := range d.pending {
		if rejected[i] {
			continue
		}
		d.result.add(info)
		if d.Print != nil {
			if _, err := d.Print.Write(append(d.batch[i], '\n')); err != nil {
				return err
			}
		}
	}
	d.batch = d.batch[:0]
	d.pending = d.pending[:0]
	d.bytes = 0
	last := d.files[len(d.files)-1]
	last.stage = count(d.result.Events, "event")
	return last.advance(last.done)
}

// lacksUser reports whether the server has rejected all of a file's events so far, and
// the first because it names no user. One message then serves better than one a row.
func (d *delivery) lacksUser(problems []sender.Problem) bool {
	if len(problems) == 0 || len(problems) != len(d.batch) || d.result.Events > 0 {
		return false
	}
	return problems[0].Field == "userId" && problems[0].Code == "missing"
}

// reportRejected tells the user of each row that the server rejected, and returns the
// rejected events' places in the batch.
func (d *delivery) reportRejected(problems []sender.Problem) (map[int]bool, error) {
	rejected := map[int]bool{}
	for _, p := range problems {
		if p.Index < 0 || p.Index >= len(d.pending) {
			return nil, errors.New("the server's reply names an event that was not sent; check --url")
		}
		// A session's start and end come from one row, which is reported once.
		e := d.pending[p.Index]
		reported := e.line != 0 && e.kind == event.SessionEnd && rejected[p.Index-1] && d.pending[p.Index-1].line == e.line
		if !reported {
			d.reject(e.line, p.Message)
		}
		rejected[p.Index] = true
	}
	return rejected, nil
}

// send tries the batch until the server has stored or rejected each event, or Patience
// ends. It does not wait for a server that has never answered, which is more likely a
// wrong address than an outage. If the server asks for a longer wait, the doubling goes
// on from there.
func (d *delivery) send() (sender.Receipt, error) {
	if d.DryRun || len(d.batch) == 0 {
		return sender.Receipt{}, nil
	}
	deadline := time.Now().Add(d.Patience)
	for wait := firstWait; ; wait = min(2*wait, longestWait) {
		receipt, err := d.Server.Send(d.ctx, d.batch)
		if err == nil {
			d.reached = true
			return receipt, nil
		}
		if refusal, ok := errors.AsType[*sender.Refusal](err); ok {
			d.reached = true
			if !refusal.Temporary() {
				return receipt, err
			}
			wait = max(wait, refusal.RetryAfter)
		}
		if !d.reached || d.ctx.Err() != nil {
			return receipt, err
		}
		if time.Now().Add(wait).After(deadline) {
			return receipt, fmt.Errorf("%w; import it again later, which counts nothing twice", err)
		}
		d.Progress(fmt.Sprintf("%s: trying again in %s: %v", d.result.Name, wait, err))
		if err := pace.Sleep(d.ctx, wait); err != nil {
			return receipt, err
		}
	}
}
