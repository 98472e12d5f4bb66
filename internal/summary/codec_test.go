package summary

import (
	"encoding/binary"
	"encoding/hex"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"sluice/internal/lib/capped"
)

// These values are as the released encoder wrote them. Users have such values on
// disk, so never change one to make a test pass.
const (
	frozenEntries = "01" +
		"a2a00100000d436c61756465156368726f6d652e65786513636c617564652e6169096f707573ff3f03ac02050406070809ffffffffffffffffff010b010201" +
		"a2a0010005706302000000804001" +
		"a3a0010573310a0000000080803f151617181901" +
		"a3a00100000000000080804001" +
		"a4a00100000000000000"
	// frozenSlice is the sums of fixture.oneOfEach.
	frozenSlice = "01" +
		"a3a00100057063000000008560b0ea01b0ea010101" +
		"a3a00100000d436c617564650013636c617564652e6169008560b0ea01b0ea010101" +
		"a2a001000200000000ff67f0a50308c0bb018827026e280a84070d0101" +
		"a2a0010000000000000a038827" +
		"a2a001057331020000000085e03fa09005f0a5030101b192fc87cb3399a0fa87cb33e0ff97f8b4cc3ff89f12e0d40301" +
		"a2a00100000009636f646500008320b0ea010101" +
		"a2a0010000040000096f707573f263010164280784070101" +
		"a2a00100000f756e6b6e6f776e000011686f6d656d616465b26501010a030d0101" +
		"a2a00100000d48656c7065720000008760a01f01a01f0101" +
		"a2a0010000040006008760a09c0101a09c010101"
)

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	value, err := hex.DecodeString(text)
	if err != nil {
		t.Fatal(err)
	}
	return value
}

func decode(t *testing.T, c *Codec, value []byte) (entries []Entry) {
	t.Helper()
	if err := c.Decode(value, func(e *Entry) { entries = append(entries, *e) }); err != nil {
		t.Fatal(err)
	}
	return entries
}

func TestStoredSumsKeepTheirBytes(t *testing.T) {
	f := newFixture()
	entries := []Entry{
		{
			Label{Day: 20514, Tool: f.name("Claude"), Application: f.name("chrome.exe"), Domain: f.name("claude.ai"), Model: f.name("opus")},
			Figures{
				Sessions: 1, SessionTime: 2, ActiveTime: 3, IdleTime: 4, AITime: 5, Requests: 6, InputTokens: 7,
				CachedTokens: 8, OutputTokens: 9, Cost: capped.Max, UnpricedTokens: 11, Events: 300, IsActive: 1,
			},
		},
		{Label{Day: 20514, Device: f.name("pc"), Tool: f.name("Claude")}, Figures{IsAI: 1}},
		{
			Label{Day: 20515, Session: f.name("s1"), Device: f.name("pc")},
			Figures{lastActive: 21, lastEnd: 22, firstStart: 23, longest: 24, reportedAI: 25, HasMarker: 1},
		},
		{Label{Day: 20515}, Figures{Began: 1}},
		{Label{Day: 20516}, Figures{}},
	}
	codec := &Codec{Names: f.names}
	if got := hex.EncodeToString(codec.Encode(entries)); got != frozenEntries {
		t.Errorf("encoded %s\nwant    %s", got, frozenEntries)
	}
	if got := decode(t, codec, unhex(t, frozenEntries)); !slices.Equal(got, entries) {
		t.Errorf("decoded %v\nwant    %v", got, entries)
	}
}

// A stored slice is added to new ones, so each figure must also keep its meaning.
func TestAStoredSliceEqualsItsEventsSummedAgain(t *testing.T) {
	f := newFixture()
	got := byLabel(f.sum(lastSlice, f.oneOfEach()))
	want := byLabel(decode(t, &Codec{Names: f.names}, unhex(t, frozenSlice)))
	for label, figures := range got {
		const frozenBits = 21
		for _, later := range figureOfBit[frozenBits:] {
			figures[later] = 0
		}
		got[label] = figures
	}
	if !maps.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestEntriesSurviveBothEncodings(t *testing.T) {
	eachSeed(t, 20, func(t *testing.T, f fixture, random *rand.Rand) {
		entries := f.sum(lastSlice, f.randomEvents(random, time.Hour))
		for i := range entries {
			entries[i].Figures[random.IntN(int(figureCount))] = random.Uint64() >> random.IntN(64)
		}
		codec := &Codec{Names: f.names}
		inMemory := codec.EncodeForMemory(entries)

		// The stored form goes by way of another process, which numbers its names differently.
		other := &Codec{Names: NewNames()}
		other.Names.Of([]byte("only there"))
		stored := other.Encode(decode(t, other, codec.Encode(entries)))

		for form, value := range map[string][]byte{"in memory": inMemory, "stored": stored} {
			if got := decode(t, codec, value); !slices.Equal(got, entries) {
				t.Errorf("%s: got %v\nwant %v", form, got, entries)
			}
		}
	})
}

func TestDamagedOrNewerSumsAreRefused(t *testing.T) {
	f := newFixture()
	codec := &Codec{Names: f.names}
	whole := slices.Clone(codec.Encode([]Entry{{Label{Day: 20514, Tool: f.name("Claude")}, Figures{Events: 300}}}))
	bad := [][]byte{
		nil,
		append([]byte{storedFormat + 1}, whole[1:]...),
		{storedFormat, 1, 2, 0, 0, 0, 0, 0, 0},                                                     // it names a string that it has not given
		append(binary.AppendUvarint([]byte{storedFormat, 1, 0, 0, 0, 0, 0, 0}, 1<<figureCount), 1), // an unknown figure
	}
	for n := 2; n < len(whole); n++ {
		bad = append(bad, whole[:n])
	}
	for _, value := range bad {
		if codec.AddTo(&Sums{}, value) == nil {
			t.Errorf("%x was taken", value)
		}
	}
}
