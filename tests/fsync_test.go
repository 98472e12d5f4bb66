package tests

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"sluice/internal/store/engine"
	"sluice/internal/testbed"
)

// call is a system call that succeeded. Its times are Unix seconds.
type call struct {
	began, ended float64
	text         string
}

// traceUntil records the writes and syncs of some processes, from before
// action until one matches last.
func traceUntil(t *testing.T, pids []int, action func(), last string) (calls []call) {
	file := filepath.Join(t.TempDir(), "trace")
	args := []string{"strace", "-f", "-z", "-y", "-ttt", "-T", "-s", "300", "-o", file,
		"-e", "trace=write,writev,pwrite64,fsync,fdatasync,rename,renameat,renameat2"}
	for _, pid := range pids {
		args = append(args, "-p", strconv.Itoa(pid))
	}
	probe := testbed.Spawn(t, "sleep", "60")
	out := testbed.Run(t, nil, "sh", "-c", fmt.Sprintf("timeout 1 strace -p %d 2>&1", probe.Pid())).Stdout
	if !strings.Contains(out, "attached") {
		testbed.Needs(t, "strace, and leave to attach it", fmt.Errorf("%s", out))
	}
	strace := testbed.Spawn(t, args...)
	for _, pid := range pids {
		strace.Await(t, fmt.Sprintf("(Process %d attached)", pid))
	}
	action()
	var text []byte
	testbed.Eventually(t, func() string {
		text, _ = os.ReadFile(file)
		return testbed.Unless(regexp.MustCompile(last).Match(text), "no call matches %s", last)
	})
	strace.Signal(syscall.SIGINT)
	strace.Wait(t)
	for _, m := range regexp.MustCompile(`(?m)^\d+ +([\d.]+) (.*) <([\d.]+)>$`).FindAllStringSubmatch(string(text), -1) {
		began, _ := strconv.ParseFloat(m[1], 64)
		took, _ := strconv.ParseFloat(m[3], 64)
		calls = append(calls, call{began, began + took, m[2]})
	}
	return calls
}

// wantOrder wants calls that match the patterns, each begun after the one
// before has ended, and all before the first that matches the last pattern.
func wantOrder(t *testing.T, calls []call, patterns ...string) {
	t.Helper()
	var after float64
	for i, pattern := range patterns {
		re, found := regexp.MustCompile(pattern), call{}
		for _, c := range calls {
			if (c.began >= after || i == len(patterns)-1) && re.MatchString(c.text) && (found.text == "" || c.began < found.began) {
				found = c
			}
		}
		if found.text == "" || found.began < after {
			t.Fatalf("no call matches %s after %q", pattern, patterns[:i])
		}
		after = found.ended
	}
}

// SIGKILL leaves the page cache intact, so only the system calls can show that
// a power cut would lose nothing that was acknowledged.
func TestFaultSyncPrecedesEachAcknowledgement(t *testing.T) {
	t.Parallel()
	// With the engines in a process of their own, the processor's acknowledgement is a write to a socket.
	engines := testbed.StartEngines(t)
	server := testbed.Serve(t, engines.Flags()...)
	org := server.Register(t, "UTC")
	pids, err := engine.Pids(engines.Data)
	testbed.Must(t, err)
	e := activity(0)
	e.Application = "traced"
	const ack = `write\(\d+<(socket|TCP):.*PUB \$JS\.ACK`
	calls := traceUntil(t, []int{server.Pid(), engines.Pid(), pids["clickhouse"]}, func() { org.Agent.Send(t, e) }, ack+`.*\n`)

	const block = `\(\d+<.*/SLUICE_EVENTS[^/]*/msgs/\d+\.blk>`
	wantOrder(t, calls, `write(64)?`+block+`.*traced`, `sync`+block, `write\(.*HTTP/1.1 202`)
	// The rows, then the folder that the rename put them in. The same for the mark.
	month := nine.Format("200601")
	const folder = `sync\(\d+<.*/store/\w+/[\w-]+(/%s_[\d_]+)?>`
	wantOrder(t, calls,
		`sync\(\d+<.*/tmp_insert_`+month+`_.*/data\.bin>`, `rename.*tmp_insert_`+month, fmt.Sprintf(folder, month),
		`sync\(\d+<.*/tmp_insert_all_.*/data\.bin>`, `rename.*tmp_insert_all_`, fmt.Sprintf(folder, "all"), ack)
}
