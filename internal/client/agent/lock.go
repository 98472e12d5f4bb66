package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"

	"sluice/internal/lib/pace"
)

const (
	// lockRetry is the pause between two looks at the lock, while a person waits.
	lockRetry = 50 * time.Millisecond
	// stopPoll is how often a running agent looks for stopFile.
	stopPoll = time.Second
	// stopTimeout leaves an agent the time to see stopFile and make its last sync.
	stopTimeout = 20 * time.Second
)

var errLocked = errors.New("another process has the agent's folder")

// lock takes the folder. It returns errLocked if another process keeps it for the whole timeout.
func (f Folder) lock(ctx context.Context, timeout time.Duration) (*flock.Flock, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	lock := flock.New(f.path(lockFile))
	locked, err := lock.TryLockContext(ctx, lockRetry)
	if locked {
		return lock, nil
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, errLocked
	}
	return nil, err
}

func (f Folder) running() bool {
	lock := flock.New(f.path(lockFile))
	defer lock.Close()
	locked, err := lock.TryRLock()
	return err == nil && !locked
}

// Stop ends the agent that runs on the folder, and reports whether there was one.
// It asks through a file, since Windows has no signal for that.
func (f Folder) Stop(ctx context.Context) (stopped bool, err error) {
	if !f.running() {
		return false, nil
	}
	if err := os.WriteFile(f.path(stopFile), nil, 0o600); err != nil {
		return false, err
	}
	defer os.Remove(f.path(stopFile))
	lock, err := f.lock(ctx, stopTimeout)
	if errors.Is(err, errLocked) {
		return false, fmt.Errorf("the running agent did not stop within %s", stopTimeout)
	}
	if err != nil {
		return false, err
	}
	return true, lock.Close()
}

// awaitStop returns when Stop is called or ctx ends.
func (f Folder) awaitStop(ctx context.Context) {
	for pace.Sleep(ctx, stopPoll) == nil {
		if _, err := os.Stat(f.path(stopFile)); err == nil {
			return
		}
	}
}
