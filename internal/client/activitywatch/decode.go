package activitywatch

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"sluice/internal/client/timeline"
)

// maxEventSeconds is a year. A longer event is taken to be damaged.
const maxEventSeconds = 366 * 24 * 60 * 60

// record is an event of any watcher's. Its id is not read: exports have none.
type record struct {
	Timestamp string      `json:"timestamp"`
	Duration  json.Number `json:"duration"`
	Data      struct {
		App       string    `json:"app"`
		Title     string    `json:"title"`
		URL       string    `json:"url"`
		Status    string    `json:"status"`
		Incognito looseBool `json:"incognito"`
	} `json:"data"`
}

// looseBool is a boolean that some watchers put in quotes.
type looseBool bool

func (t *looseBool) UnmarshalJSON(text []byte) error {
	word := strings.ToLower(strings.Trim(string(text), `"`))
	*t = word != "false" && word != "null" && word != "0" && word != ""
	return nil
}

// decoder reads JSON as a stream. It keeps 24 bytes of an event, and each
// distinct label once.
type decoder struct {
	*json.Decoder
	labels map[timeline.Label]*timeline.Label
}

func newDecoder(r io.Reader) *decoder {
	return &decoder{Decoder: json.NewDecoder(r), labels: map[timeline.Label]*timeline.Label{}}
}

// events reads a list of events. It leaves out those that it cannot read, and
// tells skip their places, from 1.
func (d *decoder) events(skip func(place int, cause error)) (spans []timeline.Span, err error) {
	token, err := d.Token()
	if err != nil || token == nil {
		return nil, err
	}
	if token != json.Delim('[') {
		return nil, errors.New("events is not a list")
	}
	var text json.RawMessage
	for place := 1; d.More(); place++ {
		if err := d.Decode(&text); err != nil {
			return nil, err
		}
		span, err := d.span(text)
		if err != nil {
			skip(place, err)
			continue
		}
		spans = append(spans, span)
	}
	_, err = d.Token()
	return spans, err
}

func (d *decoder) span(text []byte) (timeline.Span, error) {
	var r record
	if err := json.Unmarshal(text, &r); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
			return timeline.Span{}, fmt.Errorf("%s cannot be a JSON %s", wrong.Field, wrong.Value)
		}
		return timeline.Span{}, errors.New("it is not an object with a timestamp, a duration in seconds and data")
	}
	start, err := parseTime(r.Timestamp)
	if err != nil {
		return timeline.Span{}, err
	}
	seconds, _ := r.Duration.Float64() // 0 if absent, and infinite if too large
	if seconds > maxEventSeconds {
		return timeline.Span{}, fmt.Errorf("duration %.40s is over the limit of %d seconds, a year", r.Duration, maxEventSeconds)
	}
	// A server that cuts an event to a query's range works out a new duration.
	// Rounding keeps the float's error from moving the end.
	end := start.Add(time.Duration(math.Round(max(seconds, 0) * 1e9))).Round(time.Microsecond)
	return timeline.Span{Start: start.Round(time.Microsecond).UnixMilli(), End: end.UnixMilli(), Label: d.label(&r)}, nil
}

func (d *decoder) label(r *record) *timeline.Label {
	switch r.Data.Status {
	case "afk":
		return timeline.Away
	case "not-afk":
		return timeline.Present
	}
	label := timeline.NewLabel(r.Data.App, r.Data.Title, r.Data.URL, bool(r.Data.Incognito))
	if d.labels[label] == nil {
		d.labels[label] = new(label)
	}
	return d.labels[label]
}

// parseTime takes a time without an offset as UTC, as ActivityWatch does.
func parseTime(text string) (time.Time, error) {
	spelled := strings.Replace(strings.TrimSpace(text), " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05"} {
		if at, err := time.Parse(layout, spelled); err == nil && at.Unix() > 0 {
			return at, nil
		}
	}
	return time.Time{}, fmt.Errorf("timestamp %.40q is not a time after 1970 like 2026-03-02T09:00:00Z", text)
}
