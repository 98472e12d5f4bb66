package importer

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"sluice/internal/event"
)

// maxUsers bounds the memory that counting distinct users takes.
const maxUsers = 100_000

// Result is what became of one file.
type Result struct {
	Name string
	// Events counts those that the server took, and Rejected the rows that it did not get.
	Events, Rejected int

	dryRun         bool
	format         string
	notes, ignored []string

	types       [event.Heartbeat + 1]int
	first, last int64
	users       map[string]bool
	anonymous   int
	// warnings are counted by kind.
	warnings map[string]int
}

// eventInfo is what a Result keeps of an event.
type eventInfo struct {
	line int
	kind event.Type
	at   int64
	user string
}

func infoOf(line int, e *event.Event) eventInfo {
	return eventInfo{line: line, kind: e.Type, at: e.Timestamp, user: strings.ToLower(string(e.User))}
}

func (r *Result) add(t eventInfo) {
	r.Events++
	r.types[t.kind]++
	if r.first == 0 || t.at < r.first {
		r.first = t.at
	}
	r.last = max(r.last, t.at)
	if t.user == "" {
		r.anonymous++
	} else if len(r.users) < maxUsers {
		r.users[t.user] = true
	}
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(n)) + " " + noun
}

// String is the report that the user reads.
func (r *Result) String() string {
	var b strings.Builder
	say := func(name, text string) {
		if text != "" {
			fmt.Fprintf(&b, "  %-13s%s\n", name, text)
		}
	}
	b.WriteString(r.Name + "\n")
	say("Read as", strings.Join(append([]string{r.format}, r.notes...), "; "))
	if len(r.ignored) > 0 {
		say("Left out", strings.Trim(fmt.Sprintf("%.40q", r.ignored), "[]"))
	}
	events := count(r.Events, "event")
	verb := "Imported"
	if r.dryRun {
		verb = "Would import"
	}
	var kinds []string
	for kind, n := range r.types {
		if n > 0 {
			kinds = append(kinds, humanize.Comma(int64(n))+" "+event.Type(kind).String())
		}
	}
	if r.Events == 0 {
		say(verb, events)
	} else {
		const layout = "2006-01-02 15:04"
		say(verb, events+": "+strings.Join(kinds, ", "))
		say("From", time.UnixMilli(r.first).UTC().Format(layout)+" to "+time.UnixMilli(r.last).UTC().Format(layout)+" UTC")
	}
	if n := len(r.users); n == maxUsers {
		say("For", count(n, "user")+" or more")
	} else if n > 0 {
		say("For", count(n, "user"))
	}
	if r.anonymous > 0 && r.dryRun {
		say("For nobody", count(r.anonymous, "event")+"; with an organization key, give --user")
	}
	warnings := 0
	for _, n := range r.warnings {
		warnings += n
	}
	if warnings > 0 {
		say("Warnings", humanize.Comma(int64(warnings))+", of which the first of each kind is shown")
	}
	if r.Rejected > 0 {
		say("Rejected", count(r.Rejected, "row"))
	}
	return b.String()
}
