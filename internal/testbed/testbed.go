// Package testbed runs the real sluice binary for tests, and drives it from
// outside as its users do. A test package calls Main from its TestMain.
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

// Patience is how long a test waits for a condition.
const Patience = 60 * time.Second

var (
	scratch string

	mu       sync.Mutex
	cleanups []func()
)

// Main builds the commands, runs the tests and cleans up.
func Main(m *testing.M) {
	var err error
	if scratch, err = os.MkdirTemp("", "sluice-test-"); err != nil {
		panic(err)
	}
	code := 1
	if out, err := exec.Command("go", "build", "-o", scratch, "sluice/cmd/...").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "build: %v\n%s", err, out)
	} else if code = m.Run(); reportSamples(os.Stderr) {
		code = 1
	}
	for _, cleanup := range cleanups {
		cleanup()
	}
	os.RemoveAll(scratch)
	os.Exit(code)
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
	for deadline, pause := time.Now().Add(patience), 10*time.Millisecond; ; pause = min(2*pause, 200*time.Millisecond) {
		found := problem()
		if found == "" {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("after %s: %s", patience, found)
		}
		time.Sleep(pause)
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
