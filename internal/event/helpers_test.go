package event_test

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

const (
	nine = 1772442000_000 // 2026-03-02T09:00:00Z
	hour = 3600_000
	day  = 24 * hour
	// stamp is the one field that every event needs.
	stamp = `"timestamp":"2026-03-02T09:00:00Z"`
	good  = `{` + stamp + `}`
)

var batch = event.Options{Now: nine + hour, Oldest: nine - 400*day}

type result struct {
	events             []string // as show writes them
	indexes            []int
	rejected, warnings []event.Problem
	organizations      [][]byte
	err                *refusal.Error
}

func decode(body string, o event.Options) (r result) {
	var d event.Decoder
	err := d.Reset([]byte(body), o)
	if err == nil {
		for e := d.Next(); e != nil; e = d.Next() {
			r.events, r.indexes = append(r.events, show(e)), append(r.indexes, d.Index())
		}
		err = d.Err()
	}
	if err != nil && !errors.As(err, &r.err) {
		panic(err)
	}
	r.rejected, r.warnings, r.organizations = d.Rejected(), d.Warnings(), d.OrganizationIDs()
	return r
}

// show writes the type, the milliseconds after nine, and every field that is set.
func show(e *event.Event) string {
	out := fmt.Sprintf("%s@%d", e.Type, e.Timestamp-nine)
	names := strings.Fields("id user device session app domain title ai provider model status")
	for i, text := range texts(e) {
		if len(text) > 0 {
			out += fmt.Sprintf(" %s=%s", names[i], text)
		}
	}
	names = strings.Fields("ms aiMs in cached out")
	for i, n := range []uint64{uint64(e.Duration), uint64(e.AIUsageTime), e.InputTokens, e.CachedInputTokens, e.OutputTokens} {
		if n > 0 {
			out += fmt.Sprintf(" %s=%d", names[i], n)
		}
	}
	if e.Priced || e.Cost > 0 {
		out += fmt.Sprintf(" cost=%d", e.Cost)
	}
	return out
}

func texts(e *event.Event) [][]byte {
	return [][]byte{e.ID, e.User, e.Device, e.Session, e.Application, e.Domain, e.WindowTitle,
		e.AIApplication, e.Provider, e.Model, e.Status}
}

func indexes(problems []event.Problem) (out []int) {
	for _, p := range problems {
		out = append(out, p.Index)
	}
	return out
}

func toUTF16(text string, bigEndian bool) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		out = append(out, byte(unit), byte(unit>>8))
	}
	return string(out)
}
