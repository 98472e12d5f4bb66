package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/gofrs/flock"
)

// lock returns nil if another process still has the folder after patience.
func (f Folder) lock(ctx context.Context, patience time.Duration) (*flock.Flock, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	lock := flock.New(f.path(lockFile))
	locked, err := lock.TryLockContext(ctx, lockRetry)
	if locked {
		return lock, nil
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = nil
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
	const patience = 20 * time.Second
	if !f.running() {
		return false, nil
	}
	if err := os.WriteFile(f.path(stopFile), nil, 0o600); err != nil {
		return false, err
	}
	defer os.Remove(f.path(stopFile))
	lock, err := f.lock(ctx, patience)
	if err != nil {
		return false, err
	}
	if lock == nil {
		return false, fmt.Errorf("the running agent did not stop within %s", patience)
	}
	return true, lock.Close()
}

func (f Folder) awaitStop(ctx context.Context) {
	for pause(ctx, time.Second) {
		if _, err := os.Stat(f.path(stopFile)); err == nil {
			return
		}
	}
}
