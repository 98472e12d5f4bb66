package agent

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/zalando/go-keyring"
)

const (
	keyringService = "sluice-agent"
	// keyringPatience leaves time to type the password of a locked keyring.
	keyringPatience = time.Minute
)

// askKeyring gives up on a keyring that does not answer, which its library cannot.
func askKeyring(ctx context.Context, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(keyringPatience):
		return fmt.Errorf("no answer within %s", keyringPatience)
	}
}

func (f Folder) key(ctx context.Context, a account) (string, error) {
	if !a.InKeyring {
		text, err := os.ReadFile(f.path(keyFile))
		if err != nil {
			return "", fmt.Errorf("read the device's key: %w; log in again", err)
		}
		return strings.TrimSpace(string(text)), nil
	}
	var key string
	if err := askKeyring(ctx, func() (err error) {
		key, err = keyring.Get(keyringService, a.DeviceID)
		return err
	}); err != nil {
		return "", fmt.Errorf("read the device's key from the system keyring: %w; unlock it, or log in again", err)
	}
	return key, nil
}

func (f Folder) forgetKey(ctx context.Context, a account) error {
	if !a.InKeyring {
		return remove(f.path(keyFile))
	}
	err := askKeyring(ctx, func() error { return keyring.Delete(keyringService, a.DeviceID) })
	if err != nil && !errors.Is(err, keyring.ErrNotFound) {
		return fmt.Errorf("remove the device's key from the system keyring: %w", err)
	}
	return nil
}

func (f Folder) keyPlace(a account) string {
	if a.InKeyring {
		return "the system keyring"
	}
	return f.path(keyFile)
}
