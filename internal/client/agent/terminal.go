package agent

import (
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
)

// Terminal is where a command talks to its user.
type Terminal struct{ Out, Err io.Writer }

func (t Terminal) say(format string, args ...any) { fmt.Fprintf(t.Out, format+"\n", args...) }

func (t Terminal) warn(format string, args ...any) {
	fmt.Fprintf(t.Err, "Warning: "+format+".\n", args...)
}

func (t Terminal) row(name, format string, args ...any) {
	t.say("%-12s%s", name, fmt.Sprintf(format, args...))
}

func localTime(at time.Time) string { return at.Local().Format(time.DateTime) }

func timeAndAge(at time.Time) string {
	if at.IsZero() {
		return "never"
	}
	return fmt.Sprintf("%s (%s)", localTime(at), humanize.Time(at))
}

func countEvents(count int) string {
	if count == 1 {
		return "1 event"
	}
	return humanize.Comma(int64(count)) + " events"
}
