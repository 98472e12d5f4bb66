package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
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

var errNotLoggedIn = errors.New("not logged in; run sluice-agent login --url URL")

// account is what a login leaves.
type account struct {
	URL        string `json:"url"`
	User       string `json:"user"`
	DeviceID   string `json:"deviceId"`
	DeviceName string `json:"deviceName"`
	InKeyring  bool   `json:"inKeyring"`
	// LoggedIn tells one login from the next.
	LoggedIn time.Time `json:"loggedIn"`
	// Since is the earliest time that may be sent.
	Since time.Time `json:"since"`
}

func (f Folder) account() (account, error) {
	a, err := load[account](f, accountFile)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return a, errNotLoggedIn
	case errors.Is(err, errDamaged):
		return a, fmt.Errorf("%w; log in again", err)
	}
	return a, err
}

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

// Logout stops the agent, and removes its key and all that it has recorded.
func (f Folder) Logout(ctx context.Context, to Terminal) error {
	a, err := load[account](f, accountFile)
	if errors.Is(err, fs.ErrNotExist) {
		to.say("Not logged in.")
		return nil
	}
	if _, err := f.Stop(ctx); err != nil {
		return err
	}
	waiting := f.waiting()
	if err := f.forgetKey(ctx, a); err != nil {
		to.warn("%v", err)
	}
	if err := errors.Join(os.RemoveAll(f.path(bufferDir)), remove(f.path(stateFile)), remove(f.path(accountFile))); err != nil {
		return err
	}
	to.say("Logged out. The server keeps what it has received, and lists the device until you revoke it there.")
	if waiting > 0 {
		to.say("Discarded %s that had not been sent.", events(waiting))
	}
	if _, installed := autostart(); installed {
		to.say("To keep it from starting with your desktop, run: sluice-agent uninstall")
	}
	return nil
}
