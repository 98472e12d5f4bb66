package processor_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/store/warehouse"
	"sluice/internal/testbed"
)

func TestAMessageIsAcknowledgedOnlyOnceAllOfItIsStoredAndMarked(t *testing.T) {
	for _, table := range []string{"events", "calls", "changes"} {
		t.Run(table, func(t *testing.T) {
			o := newOrg(t)
			var b wire.Batch
			b.Add(o.num, project, 1, &event.Event{Type: event.Activity, Timestamp: slice.UnixMilli(), Duration: 5, ID: []byte("a")})
			wantCalls := uint64(0)
			if table == "calls" { // only here, since a report's own mark would fail before the event's
				b.AddReport(o.num, project, 1, nil, &event.Report{Tool: "Codex", At: slice.UnixMilli(), Rank: event.RankOwn})
				wantCalls = 1
			}
			restore := o.hideTable(table)
			o.put(messageOf(&b))
			o.startProcessor()

			// An acknowledgement from the first attempt would have arrived by the second.
			o.awaitFailures(2)
			if !o.streamHasMessages() {
				t.Fatalf("the message has left the stream, though nothing can be written to %s", table)
			}

			restore()
			o.awaitEmptyStream()
			o.wantStored("a:5")
			o.wantMarked(1)
			calls, err := clickhouse.Count(t.Context(), fmt.Sprintf("SELECT count() FROM calls FINAL WHERE org = %d", o.num))
			if err != nil || calls != wantCalls {
				t.Errorf("got %d reports of calls and %v, want %d", calls, err, wantCalls)
			}
		})
	}
}

func TestAMessageThatAStoppedProcessorHeldComesAgainAndCountsOnce(t *testing.T) {
	o := newOrg(t)
	restore := o.hideTable("changes")
	o.put(o.message(activity{id: "a", user: 1, millis: 5}, activity{id: "b", user: 2, millis: 6}))
	stop := o.startProcessor()
	o.awaitFailures(2)
	stop()
	restore()
	o.wantStored("a:5", "b:6")
	o.wantMarked()

	o.startProcessor()
	o.awaitEmptyStream()
	o.wantStored("a:5", "b:6")
	o.wantMarked(1, 2)
}

func TestTheLongestCopyOfAnEventCountsWhicheverCameFirst(t *testing.T) {
	o := newOrg(t)
	o.put(
		o.message(activity{id: "grows", user: 1, millis: 5}, activity{id: "late", user: 1, millis: 9}),
		o.message(activity{id: "grows", user: 1, millis: 9}, activity{id: "late", user: 1, millis: 5}),
	)
	o.startProcessor()
	o.awaitEmptyStream()
	o.wantStored("grows:9", "late:9")
}

func TestAnUnreadableMessageBecomesADeadLetterAndCostsNoOther(t *testing.T) {
	o := newOrg(t)
	whole := o.message(activity{id: "lost", user: 1})
	damaged := whole[:len(whole)-1]
	o.put(o.message(activity{id: "before", user: 1}), damaged, o.message(activity{id: "then", user: 1}))
	o.startProcessor()
	o.awaitEmptyStream()

	o.wantStored("before:0", "then:0")
	letter := o.onlyDeadLetter()
	if !bytes.Equal(letter.Data, damaged) || !strings.Contains(letter.Reason, "damaged") {
		t.Errorf("got a dead letter of %q because %q, want the damaged message", letter.Data, letter.Reason)
	}
}

func TestRowsThatClickHouseRefusesCostOnlyTheirMessage(t *testing.T) {
	o := newOrg(t)
	o.alter("ALTER TABLE events ADD CONSTRAINT picky CHECK window_title != 'secret'", "ALTER TABLE events DROP CONSTRAINT picky")
	refused := o.message(activity{id: "refused", user: 2, title: "secret"})
	o.put(o.message(activity{id: "a", user: 1}), o.message(activity{id: "b", user: 1}), refused, o.message(activity{id: "c", user: 3}))
	o.startProcessor()
	o.awaitEmptyStream()

	o.wantStored("a:0", "b:0", "c:0")
	o.wantMarked(1, 3)
	letter := o.onlyDeadLetter()
	if !bytes.Equal(letter.Data, refused) {
		t.Errorf("got a dead letter of %q, want the refused message", letter.Data)
	}
	if !strings.Contains(letter.Reason, "VIOLATED_CONSTRAINT") || strings.Contains(letter.Reason, "secret") {
		t.Errorf("got the reason %q, want the error's name without the title", letter.Reason)
	}
}

// fence bars a user, and waits until a processor has passed the fence.
func (o *org) fence(user uint32) {
	o.t.Helper()
	ctx, cancel := context.WithTimeout(o.t.Context(), testbed.Patience)
	defer cancel()
	testbed.Must(o.t, clickhouse.AwaitStream(ctx, warehouse.Owner{Org: o.num, User: user}))
}

func TestAFencedUserLeavesTheDeadLettersAndIsNeverStoredAgain(t *testing.T) {
	const erased, colleague = 1, 2
	o := newOrg(t)
	ofColleague := activity{id: "kept", user: colleague}
	both := o.message(activity{id: "dropped", user: erased}, ofColleague)
	testbed.Must(t, queue.AddDeadLetter(t.Context(), both, "a reason"))
	o.startProcessor()
	o.fence(erased)

	if letter := o.onlyDeadLetter(); !bytes.Equal(letter.Data, o.message(ofColleague)) {
		t.Errorf("got a dead letter of %q, want only the colleague's event", letter.Data)
	}

	stranger := newOrg(t) // whose user has the same number
	o.put(both, stranger.message(activity{id: "elsewhere", user: erased}))
	o.awaitEmptyStream()
	o.wantStored("kept:0")
	o.wantMarked(colleague)
	stranger.wantStored("elsewhere:0")
}

func TestAFenceIsNotPassedWhileOlderMessagesWait(t *testing.T) {
	o := newOrg(t)
	restore := o.hideTable("changes")
	o.put(o.message(activity{id: "a", user: 1}))
	o.startProcessor()
	passed := make(chan error, 1)
	go func() { passed <- clickhouse.AwaitStream(t.Context()) }()

	// The processor looks for fences as often as it retries, so it has seen this one by then.
	o.awaitFailures(4)
	fences, err := clickhouse.ReadFences(t.Context())
	if err != nil || len(fences.Open) != 1 {
		t.Fatalf("got %d open fences and %v, want 1", len(fences.Open), err)
	}

	restore()
	testbed.Must(t, <-passed)
	o.wantMarked(1)
}
