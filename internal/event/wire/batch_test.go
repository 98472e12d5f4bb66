package wire

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"sluice/internal/event"
)

// stored is an event as the processor sees it.
type stored struct {
	Key
	Event string
}

func describe(key Key, e *event.Event) stored {
	texts := [][]byte{e.ID, e.Device, e.Session, e.Application, e.Domain, e.WindowTitle, e.AIApplication, e.Provider, e.Model}
	return stored{key, fmt.Sprintln(e.Type, e.Timestamp, e.Duration, e.AIUsageTime, e.InputTokens, e.CachedInputTokens,
		e.OutputTokens, e.Cost, e.Priced, string(bytes.Join(texts, []byte("|"))))}
}

func readBack(runs []Run) (all []stored) {
	for _, run := range runs {
		for r := range run.Records {
			uuid, id, encoded := r.Split()
			if uuid != nil {
				id = fmt.Appendf(nil, "%x-%x-%x-%x-%x", uuid[:4], uuid[4:6], uuid[6:8], uuid[8:10], uuid[10:])
			}
			var c Content
			c.Decode(encoded)
			all = append(all, describe(run.Key, &event.Event{
				Type: c.Type, Timestamp: int64(run.Slice)*1000 + int64(r.Offset()), Duration: r.Duration(), AIUsageTime: uint32(c.AIUsageTime),
				ID: id, Device: run.Device, Session: run.Session, Application: c.Application, Domain: c.Domain, WindowTitle: c.WindowTitle,
				AIApplication: c.AIApplication, Provider: c.Provider, Model: c.Model, InputTokens: c.InputTokens,
				CachedInputTokens: c.CachedInputTokens, OutputTokens: c.OutputTokens, Cost: c.Cost, Priced: c.Priced,
			}))
		}
	}
	return all
}

func randomEvent(r *rand.Rand) *event.Event {
	text := func(longest int) []byte {
		return bytes.Repeat([]byte("x"), []int{0, 0, 1, 127, 128, longest}[r.IntN(6)])
	}
	number := func(most uint64) uint64 { return []uint64{0, 0, 0, 1, most}[r.IntN(5)] }
	ids := []string{"1", "00000000-0000-0000-0000-000000000000", "0123abcd-4567-89ef-0123-456789abcdef", "0123ABCD-4567-89ef-0123-456789abcdef"}
	e := &event.Event{
		Type: event.Type(1 + r.IntN(6)), Timestamp: 1772442000_000 + r.Int64N(400_000), Duration: uint32(number(event.MaxDuration)),
		ID: []byte(ids[r.IntN(len(ids))]), Application: text(256), Domain: text(256), WindowTitle: text(2048),
	}
	if r.IntN(4) == 0 {
		e.Device, e.Session, e.AIApplication, e.Provider, e.Model = text(256), text(256), text(256), text(256), text(256)
	}
	if r.IntN(4) == 0 {
		e.InputTokens, e.CachedInputTokens, e.OutputTokens = number(event.MaxTokens), number(event.MaxTokens), number(event.MaxTokens)
		e.Cost, e.Priced, e.AIUsageTime = number(event.MaxCost), number(1) == 1, uint32(number(event.MaxDuration))
	}
	return e
}

func TestEventsSurviveBatchingAssigningAndSplitting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		var b Batch
		var want []stored
		for range rapid.SampledFrom([]int{1, 20, 2500}).Draw(t, "events") {
			e, user := randomEvent(r), uint32(min(r.IntN(9), 2))
			b.Add(7, 8, user, e)
			if user != 0 { // whom Assign drops
				want = append(want, describe(Key{7, uint32(e.Timestamp / 300_000 * 300), 8, user * 10}, e))
			}
		}
		b.Assign(func(user uint32, _ []byte) uint32 { return user * 10 })
		var runs []Run
		for _, m := range b.AppendTo(nil, func() []byte { return nil }) {
			var err error
			runs, err = Parse(runs, Pack(new([]byte), m))
			if err != nil || len(m) > MaxMessageBytes {
				t.Fatalf("a message of %d bytes: %v", len(m), err)
			}
		}
		if got := readBack(runs); !reflect.DeepEqual(got, want) {
			t.Fatalf("got %d events, want %d, or they differ", len(got), len(want))
		}
	})
}

// Messages outlive an upgrade, so these bytes must stay readable.
func TestFormatOneIsFrozen(t *testing.T) {
	const message = "SL\x01\x35\x00\x00\x00\x01\x00\x00\x00\x90\x51\xa5\x69\x02\x00\x00\x00\x03\x00\x00\x00\x02pc\x01s" +
		"\x1e\x00\x07\x00\x00\x00\x09\x00\x00\x00\x02e1\x06\x01a\x01d\x01t\x01i\x01p\x01m\x01\x00\x05\x04\x03\x02"
	e := &event.Event{
		Type: event.AIRequest, Timestamp: 1772442000_007, Duration: 9, ID: []byte("e1"), Device: []byte("pc"), Session: []byte("s"),
		Application: []byte("a"), Domain: []byte("d"), WindowTitle: []byte("t"), AIApplication: []byte("i"), Provider: []byte("p"),
		Model: []byte("m"), Priced: true, InputTokens: 5, CachedInputTokens: 4, OutputTokens: 3, Cost: 2,
	}
	var b Batch
	b.Add(1, 2, 3, e)
	if got := string(header) + string(b.buf); got != message {
		t.Errorf("got %+q", got)
	}
	runs, err := Parse(nil, []byte(message))
	if want := []stored{describe(Key{1, 1772442000, 2, 3}, e)}; err != nil || !slices.Equal(readBack(runs), want) {
		t.Errorf("got %v, %v, want %v", readBack(runs), err, want)
	}
}

// FuzzParse holds that whatever Parse accepts can be read, and fits the table.
func FuzzParse(f *testing.F) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		var b Batch
		for range 1 + r.IntN(3) {
			e := randomEvent(r)
			e.WindowTitle = nil
			b.Add(1, 2, 3, e)
		}
		f.Add(slices.Concat(header, b.buf))
		f.Add(slices.Concat(header, b.buf[:r.IntN(len(b.buf))]))
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		runs, err := Parse(nil, message)
		runs = slices.DeleteFunc(runs, func(r Run) bool { return r.Report != nil })
		if got := len(readBack(runs)); got != Count(runs) || err != nil && got > 0 {
			t.Fatalf("read %d of %d events, with error %v", got, Count(runs), err)
		}
		for _, run := range runs {
			for r := range run.Records {
				uuid, text, encoded := r.Split()
				if (len(uuid) == 16) == (len(text) > 0) || r.Offset() >= sliceMillis || encoded[0] < 1 || encoded[0] > 6 {
					t.Fatalf("accepted the record %x", []byte(r))
				}
			}
		}
	})
}

func BenchmarkAdd(b *testing.B) {
	e := &event.Event{
		Type: event.Activity, Timestamp: 1772442000_000, ID: []byte("0123abcd-4567-89ef-0123-456789abcdef"), Device: []byte("ada-pc"),
		Application: []byte("chrome.exe"), Domain: []byte("claude.ai"), WindowTitle: []byte("Quarterly planning - Claude"),
	}
	var batch Batch
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if i%500 == 0 {
			batch.Reset()
		}
		batch.Add(1, 2, 3, e)
	}
}

// mixedBatch has events of the users 1 to 3, and returns those that keep chooses.
func mixedBatch(t *rapid.T, keep func(user uint32, e *event.Event) bool) (b Batch, kept []stored) {
	r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	for range rapid.IntRange(1, 30).Draw(t, "events") {
		e, user := randomEvent(r), 1+r.Uint32N(3)
		e.Timestamp -= e.Timestamp % 100_000
		b.Add(7, 8, user, e)
		if keep(user, e) {
			kept = append(kept, describe(Key{7, uint32(e.Timestamp / 300_000 * 300), 8, user}, e))
		}
	}
	return b, kept
}

func TestDropEarlyKeepsJustWhatIsLaterThanItsUsersLimit(t *testing.T) {
	limits := map[uint32]int64{1: -1, 2: 1772442100_000, 3: 1772449999_000}
	rapid.Check(t, func(t *rapid.T) {
		b, want := mixedBatch(t, func(user uint32, e *event.Event) bool { return e.Timestamp > limits[user] })
		b.DropEarly(func(user uint32) int64 { return limits[user] })
		if runs, err := b.Runs(); err != nil || !reflect.DeepEqual(readBack(runs), want) {
			t.Fatalf("got %v and %v, want %v", readBack(runs), err, want)
		}
	})
}

func TestAMessageWithoutOneUserKeepsTheOthers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, want := mixedBatch(t, func(user uint32, _ *event.Event) bool { return user != 2 })
		rest, _ := Without(Pack(new([]byte), slices.Concat(header, b.buf)), func(k Key) bool { return k.User == 2 })
		if rest == nil && want == nil {
			return
		}
		if runs, err := Parse(nil, rest); err != nil || !reflect.DeepEqual(readBack(runs), want) {
			t.Fatalf("got %v and %v, want %v", readBack(runs), err, want)
		}
	})
}
