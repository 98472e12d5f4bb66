package event

import (
	"bytes"
	"fmt"
	"math/bits"
	"time"
)

const (
	givenTwice  = "is given more than once, or under two of its names, with different values"
	wasRepaired = "held invalid UTF-8 or a lone surrogate, now U+FFFD, or a NUL, now dropped"
)

// build turns d.record into d.event, and reports whether it is valid. Its steps
// carry on after a rejection, of which only the first is kept.
func (d *Decoder) build() bool {
	r, e := &d.record, &d.event
	*e = Event{}
	if r.present.has(fieldOrganization) {
		d.noteOrganization(d.name(fieldOrganization))
	}
	if r.tooDeep {
		d.Reject("", codeTooDeep, "the event is nested deeper than the limit of 32 levels")
	}
	if r.present.has(fieldEvents) && d.holdsEvents() {
		d.reject(fieldEvents, codeMalformed, "must be an array, in an envelope that is the whole body")
	}
	e.Type = d.readType()
	if d.failed {
		return false
	}
	r.present &= typeFields[e.Type]
	if twice := r.ambiguous & r.present; twice != 0 {
		first := field(bits.TrailingZeros32(uint32(twice)))
		d.reject(first, codeAmbiguous, givenTwice)
		return false
	}
	d.readTimes()

	e.ID = d.name(fieldID)
	e.User = d.nameOrDefault(fieldUser)
	e.Device = d.nameOrDefault(fieldDevice)
	e.Session = d.nameOrDefault(fieldSession)
	e.Application = d.name(fieldApplication)
	e.Domain = d.readDomain()
	e.WindowTitle = d.text(fieldTitle)
	if len(e.WindowTitle) > MaxTitleBytes {
		e.WindowTitle = bytes.TrimSpace(cut(e.WindowTitle, MaxTitleBytes))
		d.warn(fieldTitle, codeTruncated, "was cut to the limit of 2,048 bytes")
	}
	switch e.Type {
	case AIUsage:
		e.AIApplication = d.name(fieldAIApplication)
	case AIRequest:
		d.readRequest()
	case SessionStart, SessionEnd:
		usage, _ := d.number(fieldAIUsageTime)
		e.AIUsageTime = uint32(usage)
		if len(e.Session) == 0 && d.options.Type != SessionStart {
			d.reject(fieldSession, codeMissing, "is required on a "+e.Type.String())
		}
	case Heartbeat:
		e.Status = d.name(fieldStatus)
	}
	return !d.failed
}

// readType returns the route's type if it has one, and else the record's, which defaults to Activity.
func (d *Decoder) readType() Type {
	forced := d.options.Type
	if forced == 0 {
		if t, ok := d.number(fieldType); ok {
			return Type(t)
		}
		return Activity
	}
	if text := d.text(fieldType); len(text) > 0 {
		if t, _ := parseType(text); Type(t) != forced {
			d.warn(fieldType, codeIgnored, Quote(text)+" was ignored: this route takes only "+forced.String())
		}
	}
	return forced
}

// readTimes settles Timestamp and Duration from timestamp, endTime and duration. A sender
// may give any two of them, or all three if they agree. Without a timestamp, the event is
// counted back from its endTime or, on a one-event route, from the time of the request.
func (d *Decoder) readTimes() {
	e := &d.event
	stamp, hasStamp := d.number(fieldTimestamp)
	end, hasEnd := d.number(fieldEndTime)
	duration, hasDuration := d.number(fieldDuration)
	source := fieldTimestamp // the field to blame for a time out of range
	switch {
	case d.failed:
		return
	case hasStamp && hasEnd:
		duration = d.durationBetween(stamp, end, duration, hasDuration)
	case hasStamp:
	case !hasEnd && d.options.Type == 0:
		d.reject(fieldTimestamp, codeMissing, "is required")
	default:
		stamp = d.options.Now
		if hasEnd {
			stamp, source = end, fieldEndTime
		}
		if e.Type != SessionEnd {
			stamp -= duration
		}
	}
	switch {
	case d.failed:
	case stamp > d.options.Now+MaxAhead:
		d.reject(source, codeFuture, fmt.Sprintf("%s is more than 24 hours ahead of the server's time, %s; check the device's clock",
			formatTime(stamp), formatTime(d.options.Now)))
	case stamp < 0 || (e.Type == SessionEnd && stamp < duration):
		d.reject(source, codeTooOld, "minus duration "+errEpoch.text)
	case stamp < d.options.Oldest:
		d.reject(source, codeTooOld, fmt.Sprintf("puts the event at %s, older than retention, which reaches back to %s",
			formatTime(stamp), formatTime(d.options.Oldest)))
	}
	e.Timestamp = stamp
	if e.Type != SessionStart && e.Type != Heartbeat {
		e.Duration = uint32(duration)
	}
}

// durationBetween returns the duration of an event with both a timestamp and an endTime.
func (d *Decoder) durationBetween(stamp, end, duration int64, hasDuration bool) int64 {
	fail := func(code, format string, args ...any) int64 {
		d.reject(fieldEndTime, code, formatTime(end)+" "+fmt.Sprintf(format, args...))
		return 0
	}
	between := end - stamp
	switch {
	case d.event.Type == SessionEnd && between == 0:
		return duration
	case d.event.Type == SessionEnd:
		return fail(codeAmbiguous,
			"differs from timestamp or startTime %s; on a session_end all three name the end, so send endTime and duration", formatTime(stamp))
	case between < 0:
		return fail(codeRange, "is before the start, %s", formatTime(stamp))
	case !hasDuration && between > MaxDuration:
		return fail(codeRange, "is more than the limit of 31 days after the start, %s", formatTime(stamp))
	case !hasDuration:
		return between
	case max(between-duration, duration-between) > 1: // cutting all three to the millisecond can lose one
		return fail(codeAmbiguous, "disagrees with the start, %s, plus duration %s", formatTime(stamp), time.Duration(duration)*time.Millisecond)
	}
	return duration
}

func formatTime(millis int64) string {
	return time.UnixMilli(millis).UTC().Format("2006-01-02T15:04:05.999Z")
}

// readDomain takes the host from domain, or else from url.
func (d *Decoder) readDomain() []byte {
	source := fieldDomain
	text := d.text(fieldDomain)
	host := d.host(text)
	if len(text) > 0 && len(host) == 0 {
		d.warn(fieldDomain, codeIgnored, "names no host, and was ignored")
	}
	if d.record.present.has(fieldURL) {
		other := d.host(d.text(fieldURL))
		switch {
		case len(host) == 0:
			source, host = fieldURL, other
		case len(other) > 0 && !within(other, host):
			d.warn(fieldURL, codeIgnored, "names another host than domain, and was ignored")
		}
	}
	if len(host) > MaxNameBytes {
		d.reject(source, codeTooLong, "host "+tooLong(host))
	}
	return host
}

// readRequest reads the fields that only an AIRequest has.
func (d *Decoder) readRequest() {
	e := &d.event
	e.AIApplication = d.name(fieldAIApplication)
	e.Provider = d.name(fieldProvider)
	e.Model = d.name(fieldModel)
	input, _ := d.number(fieldInputTokens)
	cached, _ := d.number(fieldCachedTokens)
	output, _ := d.number(fieldOutputTokens)
	cost, priced := d.number(fieldCost)
	if cached > input {
		d.reject(fieldCachedTokens, codeRange,
			fmt.Sprintf("%d is more than inputTokens %d, which must include the cached ones", cached, input))
	}
	e.InputTokens = uint64(input)
	e.CachedInputTokens = uint64(cached)
	e.OutputTokens = uint64(output)
	e.Cost = uint64(cost)
	e.Priced = priced
}
