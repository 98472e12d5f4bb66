//go:build unix

package agent

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

func TestAutostartEntriesKeepOddPathsWhole(t *testing.T) {
	command := []string{`/home/a b/100% "$R&D"\sluice-agent`, "run"}
	if got, want := desktopEntry(command), `Exec="/home/a b/100%% \\"\\$R&D\\"\\\\sluice-agent" "run"`+"\n"; !strings.Contains(got, want) {
		t.Errorf("got %s\nwant %s", got, want)
	}
	var plist struct {
		Arguments []string `xml:"dict>array>string"`
	}
	if err := xml.Unmarshal([]byte(launchAgent(command)), &plist); err != nil || !slices.Equal(plist.Arguments, command) {
		t.Errorf("got %q (%v), want %q", plist.Arguments, err, command)
	}
}
