package testbed

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
)

// buildFlag gives the commands the race detector if the tests have it. Otherwise it leaves
// out the symbol table, which makes linking quicker.
func buildFlag() string {
	info, ok := debug.ReadBuildInfo()
	if ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return "-race"
	}
	return "-ldflags=-s"
}

// raceLog begins the name of the file in which a command reports a data race. Its exit
// code would not do, since most commands are killed.
func raceLog() string { return filepath.Join(scratch, "race") }

// reportRaces copies the commands' reports to w, and says whether there were any.
func reportRaces(w io.Writer) bool {
	files, _ := filepath.Glob(raceLog() + ".*") // the pattern is valid
	for _, file := range files {
		report, err := os.ReadFile(file)
		if err != nil {
			report = []byte(err.Error())
		}
		fmt.Fprintf(w, "FAIL: a command had a data race:\n%s\n", report)
	}
	return len(files) > 0
}
