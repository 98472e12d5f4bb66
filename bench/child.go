package bench

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"sluice/internal/lib/pace"
)

// child is a server that the benchmark runs, in a temporary folder.
type child struct {
	cmd    *exec.Cmd
	dir    string
	url    string
	exited chan struct{}
	log    output
}

// output is what a child has printed so far.
type output struct {
	mu   sync.Mutex
	text []byte
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text = append(o.text, p...)
	return len(p), nil
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.text)
}

// startChild runs the command that args gives for a folder and an address, and
// waits until a GET of the path ready succeeds.
func startChild(ctx context.Context, ready string, args func(dir, addr string) []string) (_ *child, err error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	addr := l.Addr().String()
	l.Close()
	c := &child{url: "http://" + addr, exited: make(chan struct{})}
	c.dir, err = os.MkdirTemp("", "sluice-bench-")
	if err != nil {
		return nil, err
	}
	command := args(c.data(), addr)
	c.cmd = exec.Command(command[0], command[1:]...)
	c.cmd.Stdout = &c.log
	c.cmd.Stderr = &c.log
	c.cmd.WaitDelay = time.Second
	// Made-up data must never reach the engines that an operator's shell points to.
	c.cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool {
		return strings.HasPrefix(v, "SLUICE_") && !strings.HasPrefix(v, "SLUICE_METRICS_LISTEN=")
	})
	if err := c.cmd.Start(); err != nil {
		return nil, errors.Join(err, os.RemoveAll(c.dir))
	}
	go func() {
		_ = c.cmd.Wait() // the log says more
		close(c.exited)
	}()
	deadline := time.Now().Add(5 * time.Minute)
	for {
		select {
		case <-c.exited:
			c.stop()
			log := c.log.String()
			return nil, fmt.Errorf("%s exited: %s", command[0], log[max(0, len(log)-500):])
		default:
		}
		_, err = call(ctx, http.MethodGet, c.url+ready, "", "")
		if err == nil {
			return c, nil
		}
		interrupted := pace.Sleep(ctx, 100*time.Millisecond)
		if interrupted != nil || time.Now().After(deadline) {
			c.stop()
			return nil, fmt.Errorf("%s did not become ready: %w", command[0], err)
		}
	}
}

func (c *child) data() string { return filepath.Join(c.dir, "data") }

func (c *child) stop() {
	_ = c.cmd.Process.Signal(syscall.SIGTERM) // fails if it has exited
	kill := time.AfterFunc(time.Minute, func() { _ = c.cmd.Process.Kill() })
	defer kill.Stop()
	<-c.exited
	os.RemoveAll(c.dir)
}
