package export

import (
	"testing"

	"sluice/internal/lib/refusal"
)

func TestDownloadsAreLimitedAndClosingAFileFreesOneSlot(t *testing.T) {
	var slots downloadSlots
	var last File
	// fill starts an organization's downloads until one is refused, and counts them.
	fill := func(org uint32) int {
		for started := range maxDownloads + 1 {
			release, err := slots.take(org)
			if refusal.HasCode(err, "too_many_downloads") {
				return started
			}
			last.release = release
		}
		t.Fatal("no download was refused")
		return 0
	}
	for org, want := range []int{maxOrgDownloads, maxOrgDownloads, maxDownloads - 2*maxOrgDownloads, 0} {
		if got := fill(uint32(org)); got != want {
			t.Errorf("organization %d got %d downloads, want %d", org, got, want)
		}
	}
	last.Close()
	last.Close()
	if got := fill(3); got != 1 {
		t.Errorf("closing one file twice freed %d slots, want 1", got)
	}
}
