package main

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestTheAgentLinksNoneOfTheServer(t *testing.T) {
	allowed := []string{
		"sluice/cmd/sluice-agent", "sluice/internal/client/agent", "sluice/internal/client/activitywatch",
		"sluice/internal/client/timeline", "sluice/internal/client/sender",
		"sluice/internal/lib/completion", "sluice/internal/lib/pace",
		"github.com/alecthomas/kong", "github.com/dustin/go-humanize", "github.com/gofrs/flock", "github.com/jezek/xgb",
		"github.com/zalando/go-keyring", "github.com/godbus/dbus/v5", "github.com/danieljoos/wincred",
		"golang.org/x/sys", "golang.org/x/term", "golang.org/x/text",
	}
	// This names each package of ours, and the module of any other.
	const format = `{{with .Module}}{{if .Main}}{{$.ImportPath}}{{else}}{{.Path}}{{end}}{{end}}`
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := exec.Command("go", "list", "-deps", "-f", format, ".")
		list.Env = append(list.Environ(), "GOOS="+system, "CGO_ENABLED=0")
		out, err := list.Output()
		linked := strings.Fields(string(out))
		if err != nil || !slices.Contains(linked, "sluice/internal/client/agent") {
			t.Fatalf("%s: got %q (%v)", system, out, err)
		}
		for _, name := range linked {
			if !slices.Contains(allowed, name) {
				t.Errorf("on %s the agent links %s", system, name)
			}
		}
	}
}
