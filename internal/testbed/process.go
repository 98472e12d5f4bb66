package testbed

import (
	"bytes"
	"errors"
	"flag"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"sluice/internal/lib/proc"
)

// Process is a command that a test may stop, kill and start again.
type Process struct {
	// Args and Env apply to the next Start.
	Args, Env []string

	cmd    *exec.Cmd
	exited chan struct{}
	output lockedBuffer
}

type lockedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

// Spawn starts a command, which ends with the test. If the test fails, the end
// of the command's output is logged.
func Spawn(t testing.TB, args ...string) *Process {
	t.Helper()
	p := &Process{Args: args}
	p.endWith(t)
	p.Start(t)
	return p
}

// endWith kills the command when the test ends.
func (p *Process) endWith(t testing.TB) {
	t.Cleanup(func() {
		p.KillTree()
		if t.Failed() {
			firstArgs := strings.Join(p.Args[1:min(len(p.Args), 8)], " ")
			out := p.Output()
			t.Logf("output of %s:\n%s", firstArgs, out[max(0, len(out)-4000):])
		}
	})
}

// Start runs the command, and does not wait for it to be ready.
func (p *Process) Start(t testing.TB) {
	t.Helper()
	cmd := exec.Command(p.Args[0], p.Args[1:]...)
	cmd.Env = append(cleanEnv(), p.Env...)
	cmd.Dir = scratch
	cmd.Stdout = &p.output
	cmd.Stderr = &p.output
	cmd.WaitDelay = time.Second // a child that outlives the command may hold its output open
	Must(t, cmd.Start())
	exited := make(chan struct{})
	p.cmd = cmd
	p.exited = exited
	go func() {
		_ = cmd.Wait() // Process.Wait reports the exit code
		close(exited)
	}()
}

var productionTimings = flag.Bool("production-timings", false, "run servers with their default timings, instead of the short ones")

// cleanEnv keeps a developer's own settings out of the tests. It also says where to
// report a data race, and shortens a server's timings.
func cleanEnv() []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SLUICE_") })
	env = append(env, "GORACE=log_path="+raceLog())
	if *productionTimings {
		return env
	}
	return append(env, "SLUICE_SHORT_TIMINGS=true")
}

// Output is all that the command has printed, in every run.
func (p *Process) Output() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return p.output.buf.String()
}

// Await waits for the output to match, and returns the last match's first group.
func (p *Process) Await(t testing.TB, pattern string) (group string) {
	t.Helper()
	re := regexp.MustCompile(pattern)
	Eventually(t, func() string {
		exited := p.Exited() // asked first, so that the output read next is complete
		all := re.FindAllStringSubmatch(p.Output(), -1)
		if len(all) > 0 {
			group = all[len(all)-1][1]
		} else if exited {
			t.Fatalf("exited without printing %s", pattern)
		}
		return Unless(len(all) > 0, "nothing printed matches %s", pattern)
	})
	return group
}

// Pid is that of the latest run.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Exited reports whether the latest run has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return p.cmd == nil
	}
}

// Signal sends a signal to the command alone.
func (p *Process) Signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

// Wait waits for the command to end, and returns its exit code.
func (p *Process) Wait(t testing.TB) int {
	t.Helper()
	Eventually(t, func() string { return Unless(p.Exited(), "the process is still running") })
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM, and wants exit code 0.
func (p *Process) Stop(t testing.TB) {
	t.Helper()
	p.Signal(syscall.SIGTERM)
	if code := p.Wait(t); code != 0 {
		t.Fatalf("exit code after SIGTERM: got %d, want 0", code)
	}
}

// Kill sends SIGKILL to the command alone.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// KillTree sends SIGKILL to the command and all its descendants.
func (p *Process) KillTree() {
	if p.Exited() {
		return
	}
	for _, pid := range proc.Family(p.Pid()) {
		KillPid(pid)
	}
	<-p.exited
}

// KillPid sends SIGKILL to one process.
func KillPid(pid int) { _ = syscall.Kill(pid, syscall.SIGKILL) }

// Result is what a finished command left.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Sluice runs the sluice command to its end.
func Sluice(t testing.TB, args ...string) Result {
	t.Helper()
	return Run(t, nil, append([]string{Binary("sluice")}, args...)...)
}

// Run runs a command to its end, with more environment variables.
func Run(t testing.TB, env []string, args ...string) Result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Env = append(cleanEnv(), env...)
	cmd.Dir = scratch
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		Must(t, err)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}
