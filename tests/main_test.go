package tests

import (
	"flag"
	"testing"
	"time"

	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

var seed = flag.Uint64("seed", 1, "seed of the random events and faults")

func TestMain(m *testing.M) { testbed.Main(m) }

// nine is 09:00 UTC on a day well within retention, whenever the tests run.
var (
	nine    = time.Now().UTC().AddDate(0, 0, -40).Truncate(24 * time.Hour).Add(9 * time.Hour)
	justNow = time.Now().Truncate(time.Millisecond).Add(-10 * time.Minute)
	day     = nine.Format(time.DateOnly)
)

// at is a timestamp some minutes after nine.
func at(minutes int) string {
	return nine.Add(time.Duration(minutes) * time.Minute).Format(time.RFC3339)
}

const (
	ada    = "ada@example.com"
	second = ledger.Second
	batch  = "/api/agent/batch"
)

// activity is half a minute of Ada's, some minutes after nine.
func activity(minutes int) ledger.Event {
	return ledger.Event{ID: "e", UserID: ada, Timestamp: nine.Add(time.Duration(minutes) * time.Minute), Duration: 30 * second}
}
