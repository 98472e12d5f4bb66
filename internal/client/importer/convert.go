package importer

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"sluice/internal/event"
)

const timeLayout = "2006-01-02T15:04:05.000Z"

var activityWatchData = regexp.MustCompile(`^\{.*"(?:app|url|status)"\s*:`)

// convert returns a row's events, which the decoder has yet to check.
func (f *file) convert(r *row, warn func(line int, kind, message string)) ([][]byte, error) {
	if r.fault != "" {
		return nil, errors.New(r.fault)
	}
	if !r.named.has(fieldUser, fieldType, fieldApplication) && activityWatchData.MatchString(lineEnds.Replace(r.get(fieldData).raw)) {
		return nil, errors.New("this is an event of ActivityWatch's without its bucket; export all buckets")
	}
	if r.short {
		warn(r.line, "short", "the row has fewer cells than the header, and the last columns were taken as empty")
	}
	for i, c := range r.cells {
		dated := r.withDate(c)
		text, err := f.normalize(dated)
		if err != nil {
			return nil, fmt.Errorf("%s %w", dated.describe(), err)
		}
		if text != c.text {
			r.cells[i].text, r.cells[i].raw = text, ""
		}
	}
	user := f.userOf(r)
	if f.isSession(r) {
		return sessionEvents(r, user, warn)
	}
	var o object
	for _, c := range r.cells {
		outranked := c.field == fieldUser && user.field != fieldUser
		if f.sends(c) && !outranked {
			o = o.withCell(fieldNames[c.field], c)
		}
	}
	if user.field != fieldUser {
		o = o.withCell("userId", user)
	}
	return [][]byte{o.close()}, nil
}

// userOf returns the cell that says whose a row is. In a table and in Sluice's own export
// an address outranks an id, since a member's id means nothing to another organization.
func (f *file) userOf(r *row) cell {
	id, email := r.get(fieldUser), r.get(fieldEmail)
	fallback := cell{text: f.options.User}
	if r.named.isExport() || f.format != formatJSON {
		return cmp.Or(email, id, fallback)
	}
	return cmp.Or(id, email, fallback)
}

// sends reports whether a cell goes into its event. A table's organization does not,
// since it is another system's number.
func (f *file) sends(c cell) bool {
	return c.field < fieldDate && (c.field != fieldOrganization || f.format == formatJSON)
}

// normalize returns a cell's text as the server reads it.
func (f *file) normalize(c cell) (string, error) {
	switch {
	case c.field.isNumber():
		return f.numberText(c)
	case !c.exact && c.field <= fieldSession && rounded.MatchString(c.text):
		return "", errRounded
	case !c.exact && c.field.isID() && wholeFloat.MatchString(c.text):
		return strings.TrimSuffix(c.text, ".0"), nil
	case !c.field.isTime() || isExact(c.text):
		return c.text, nil
	}
	s, err := parseTime(c.text)
	if err != nil && c.raw != "" {
		return c.text, nil // the decoder knows more of JSON's numbers
	}
	if err != nil {
		return "", err
	}
	zone := f.options.Zone
	if c.utc {
		zone = time.UTC
	}
	at, err := s.instant(f.order, zone)
	return at.UTC().Format(timeLayout), err
}

// isSession tells a whole session from an event. In JSON, a start and an end alone
// are an activity, as they are to the server.
func (f *file) isSession(r *row) bool {
	if f.options.Rows != "" {
		return f.options.Rows == "sessions"
	}
	onlyEventsHave := r.named.has(fieldTimestamp, fieldType, fieldApplication, fieldDomain, fieldURL, fieldTitle,
		fieldAIApplication, fieldModel)
	if !r.named.has(fieldStart) || onlyEventsHave {
		return false
	}
	// A table of events would have both an id and a session's id, or neither.
	hasOneID := r.named.has(fieldID) != r.named.has(fieldSession)
	return r.named.has(fieldAIUsage) || (f.format != formatJSON && hasOneID)
}

// sessionEvents returns a session's start, and its end if it has one or a duration.
func sessionEvents(r *row, user cell, warn func(line int, kind, message string)) ([][]byte, error) {
	start := cmp.Or(r.get(fieldStart), r.get(fieldTimestamp))
	end := r.get(fieldEnd)
	length := r.get(fieldDuration)
	if start.text == "" && end.text == "" {
		return nil, errors.New("startTime is required")
	}
	// Decode the times as an activity's, so that they get the server's reading and its checks.
	probe := object(nil).withCell("startTime", start).withCell("endTime", end)
	if start.text == "" || end.text == "" {
		probe = probe.withCell("duration", length)
	}
	var d event.Decoder
	whole, err := decode(&d, probe.close())
	if err != nil {
		return nil, err
	}
	began, lasted := whole.Timestamp, int64(whole.Duration)
	id := cmp.Or(r.get(fieldSession), r.get(fieldID), cell{text: fmt.Sprintf("%d %.200s", began, r.get(fieldDevice).text)})
	marker := func(kind string, at int64) object {
		return object(nil).
			with("type", kind).
			with("timestamp", time.UnixMilli(at).UTC().Format(timeLayout)).
			withCell("userId", user).
			withCell("deviceId", r.get(fieldDevice)).
			withCell("sessionId", id)
	}
	var events [][]byte
	if start.text != "" {
		events = append(events, marker("session_start", began).close())
	}
	usage := r.get(fieldAIUsage)
	if end.text != "" || lasted > 0 {
		closing := marker("session_end", began+lasted).withCell("duration", length).withCell("aiUsageTime", usage)
		events = append(events, closing.close())
	} else if strings.ContainsAny(usage.text, "123456789") {
		warn(r.line, "open", "the session has neither an end nor a duration, so its aiUsageTime was left out")
	}
	return events, nil
}

// decode checks one event as the server will, apart from its user and retention.
func decode(d *event.Decoder, line []byte) (*event.Event, error) {
	if err := d.Reset(line, event.Options{Now: time.Now().UnixMilli()}); err != nil {
		return nil, err
	}
	if e := d.Next(); e != nil {
		return e, nil
	}
	if len(d.Rejected()) > 0 {
		return nil, errors.New(d.Rejected()[0].Message)
	}
	if err := d.Err(); err != nil {
		return nil, err
	}
	return nil, errors.New("it holds no event")
}
