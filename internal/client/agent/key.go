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
	// keyringTimeout leaves time to type the password of a locked keyring.
	keyringTimeout = time.Minute
)

// askKeyring makes a call to the keyring with a timeout, which its library does not offer.
func askKeyring(ctx context.Context, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(keyringTimeout):
		return fmt.Errorf("no answer within %s", keyringTimeout)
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
	err := askKeyring(ctx, func() (err error) {
		key, err = keyring.Get(keyringService, a.DeviceID)
		return err
	})
	if err != nil {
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
