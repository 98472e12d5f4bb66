// Package testbed runs the real sluice binary for tests, and drives it from outside
// as its users do. A package whose tests start that binary calls Main from its TestMain.
//
//   - Shared and Serve give a Server. Its Client calls the API, and Register makes an Org.
//   - Browser uses the pages in Chromium.
//   - Engines, Shards, NATS and S3 are what a server may be pointed at, and a Proxy
//     breaks the connection to one.
//   - Eventually waits for a condition, and package ledger says what the figures should be.
//
// It promises three things. Whatever it starts ends with its test, or if it is shared,
// with Main. The API's replies are held to schemas/openapi.yaml. A helper that cannot
// find what it was asked for fails the test, and does not return a zero value.
package testbed

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

// Patience is how long a test waits for a condition. Only a failing test waits it out,
// so it is long enough for a machine that is busy with other tests.
const Patience = 60 * time.Second

var (
	// scratch is the folder of the built commands, and of the shared server's data.
	scratch string

	cleanupsMu sync.Mutex
	cleanups   []func()
)

// afterAll has Main call cleanup once every test has ended.
func afterAll(cleanup func()) {
	cleanupsMu.Lock()
	defer cleanupsMu.Unlock()
	cleanups = append(cleanups, cleanup)
}

// Main builds the commands, runs the tests and cleans up.
func Main(m *testing.M) {
	var err error
	scratch, err = os.MkdirTemp("", "sluice-test-")
	if err != nil {
		panic(err)
	}
	code := buildAndRun(m)
	for _, cleanup := range cleanups {
		cleanup()
	}
	os.RemoveAll(scratch)
	os.Exit(code)
}

func buildAndRun(m *testing.M) (exitCode int) {
	out, err := exec.Command("go", "build", buildFlag(), "-o", scratch, "sluice/cmd/...").CombinedOutput()
	if err != nil {
		fmt.Fprintf(os.Stderr, "build: %v\n%s", err, out)
		return 1
	}
	exitCode = m.Run()
	raced := reportRaces(os.Stderr)
	if reportSamples(os.Stderr) || raced {
		return 1
	}
	return exitCode
}

// Binary is the path of a built command.
func Binary(name string) string { return filepath.Join(scratch, name) }

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until problem returns "", or ends the test with its last answer.
// It is for a state that the server reaches in its own time. An assertion that should
// hold at once does not belong in it, and neither does one that could hold by luck.
func Eventually(t testing.TB, problem func() string) {
	t.Helper()
	within(t, Patience, problem)
}

// InTurn is Eventually for a job that may be queued behind those of other tests.
func InTurn(t testing.TB, problem func() string) {
	t.Helper()
	within(t, 4*Patience, problem)
}

func within(t testing.TB, patience time.Duration, problem func() string) {
	t.Helper()
	deadline := time.Now().Add(patience)
	// Most checks cost the server a query, so a long wait asks less often.
	pause := 20 * time.Millisecond
	for {
		found := problem()
		if found == "" {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %s", patience, found)
		}
		time.Sleep(pause)
		pause = min(pause*3/2, 500*time.Millisecond)
	}
}

// Unless returns "" if ok, and else the problem. It suits Eventually.
func Unless(ok bool, format string, args ...any) string {
	if ok {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

// FreeAddr returns a loopback address below the range that the kernel hands
// out, so that it stays free while its process restarts.
func FreeAddr() string {
	for {
		addr := fmt.Sprintf("127.0.0.1:%d", 10000+rand.IntN(9000))
		if l, err := net.Listen("tcp", addr); err == nil {
			l.Close()
			return addr
		}
	}
}

// Needs skips a test, aloud, where the machine lacks something that it needs.
// With CI set, as .ci/run does, the test fails instead.
func Needs(t testing.TB, what string, err error) {
	t.Helper()
	switch {
	case err == nil:
	case os.Getenv("CI") != "":
		t.Fatalf("this test needs %s: %v", what, err)
	default:
		// go test shows a passing package's output only with -v, but a terminal shows this.
		if tty, ttyErr := os.OpenFile("/dev/tty", os.O_WRONLY, 0); ttyErr == nil {
			fmt.Fprintf(tty, "SKIPPED %s: it needs %s\n", t.Name(), what)
			tty.Close()
		}
		t.Skipf("this test needs %s: %v", what, err)
	}
}
