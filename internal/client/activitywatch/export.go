package activitywatch

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"sluice/internal/client/timeline"
)

// ExportOptions says how to convert an export.
type ExportOptions struct {
	// Titles keeps the titles of windows that are not private.
	Titles bool
	// Skipped is told of the events that cannot be read, once for each bucket that
	// has any. If it is nil, ConvertExport returns that error, after emitting the rest.
	Skipped func(error)
}

// ConvertExport reads an ActivityWatch export (all buckets or one) and emits Sluice
// events, each one line of JSON without newline or userId, through the same
// conversion as the agent's. The caller may keep each line.
//
// It emits nothing until it has read the whole export. It leaves out the last
// moments if a later export could tell them differently.
func ConvertExport(export io.Reader, o ExportOptions, emit func(event []byte) error) error {
	r := exportReader{decoder: newDecoder(transform.NewReader(export, unicode.BOMOverride(transform.Nop)))}
	if err := r.read(); err != nil {
		return err
	}
	all := machines(r.buckets)
	if len(all) == 0 {
		return errors.New("the ActivityWatch export has no bucket of windows (aw-watcher-window), so nothing says what had the focus; export all buckets")
	}
	out := timeline.Output{Titles: o.Titles, Emit: func(e timeline.Event) error { return emit(e.Line()) }}
	for _, host := range slices.Sorted(maps.Keys(all)) {
		if err := convert(all[host].timeline(), out); err != nil {
			return err
		}
	}
	if o.Skipped == nil {
		return errors.Join(r.skipped...)
	}
	for _, err := range r.skipped {
		o.Skipped(err)
	}
	return nil
}

// convert emits one machine's events, as far as its watchers had reported.
func convert(t *timeline.Timeline, out timeline.Output) error {
	t.Unwatched = len(t.Presence) == 0
	t.WindowsKnown = timeline.Latest(t.Windows)
	t.TabsKnown = math.MaxInt64
	until := cmp.Or(timeline.Latest(t.Presence), t.WindowsKnown)
	// A browser's last tab may still have been growing when the export was made.
	for _, tabs := range t.Tabs {
		if end := timeline.Latest(tabs); end+timeline.TabGap >= min(until, t.WindowsKnown) {
			t.TabsKnown = min(t.TabsKnown, end)
		}
	}
	var cursor timeline.Cursor
	if err := cursor.Advance(t, until, out); err != nil {
		return err
	}
	return cursor.EndSession(t.Host, time.Now().UnixMilli(), out)
}

// exportReader takes {"buckets": {ID: bucket}}, a list in place of that object,
// a bare bucket, and several of these one after another.
type exportReader struct {
	*decoder
	buckets []*bucket
	skipped []error
}

func (r *exportReader) read() error {
	err := r.bucket("")
	for err == nil && r.More() {
		err = r.bucket("")
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the ActivityWatch export is cut short after byte %d; export it again", r.InputOffset())
	}
	return fmt.Errorf("read the ActivityWatch export after byte %d: %w", r.InputOffset(), err)
}

// bucket reads one object, whose type may come after its events.
func (r *exportReader) bucket(id string) error {
	token, err := r.Token()
	if err != nil {
		return err
	}
	if token != json.Delim('{') {
		return errors.New("a JSON object should begin here")
	}
	b := &bucket{ID: id}
	var bad int
	var first error
	skip := func(place int, cause error) {
		bad++
		if bad == 1 {
			first = fmt.Errorf("event %d: %w", place, cause)
		}
	}
	for r.More() {
		key, err := r.Token()
		if err != nil {
			return err
		}
		switch key {
		case "buckets":
			err = r.list()
		case "id":
			err = r.Decode(&b.ID)
		case "type":
			err = r.Decode(&b.Type)
		case "hostname":
			err = r.Decode(&b.Hostname)
		case "events":
			b.spans, err = r.events(skip)
		default:
			err = r.Decode(new(json.RawMessage))
		}
		if err != nil {
			return err
		}
	}
	if b.Type == windowType || b.Type == presenceType || b.Type == tabType {
		r.buckets = append(r.buckets, b)
		if bad > 0 {
			r.skipped = append(r.skipped, fmt.Errorf("bucket %.100q: skipped %d of %d events, first %w", b.ID, bad, bad+len(b.spans), first))
		}
	}
	_, err = r.Token()
	return err
}

// list reads the value of "buckets".
func (r *exportReader) list() error {
	open, err := r.Token()
	if err != nil {
		return err
	}
	if open != json.Delim('{') && open != json.Delim('[') {
		return errors.New("buckets is neither an object nor a list")
	}
	for r.More() {
		var id string
		if open == json.Delim('{') {
			key, err := r.Token()
			if err != nil {
				return err
			}
			id, _ = key.(string)
		}
		if err := r.bucket(id); err != nil {
			return err
		}
	}
	_, err = r.Token()
	return err
}
