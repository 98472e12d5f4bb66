package agent

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io/fs"
	"os"
	"time"

	"github.com/zalando/go-keyring"

	"sluice/internal/client/sender"
	"sluice/internal/client/timeline"
)

// Login says how to register this device.
type Login struct {
	URL string
	// User is an email address, or with a Key any of the member's names.
	User string
	// Password signs in, to OrganizationID if that is set. Key is an organization
	// key to use instead. Neither is kept.
	Password, OrganizationID, Key string
	// DeviceName defaults to the host's name.
	DeviceName, Version string
	// History is how much of ActivityWatch's past to send.
	History   time.Duration
	NoKeyring bool
}

// Login registers the device and keeps its key. Doing it again for the same user
// keeps the device and the backlog, and a running agent takes up the new key.
func (f Folder) Login(ctx context.Context, l Login, to Terminal) error {
	// Registering revokes the old key, so first make sure that the new one can be kept.
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	if sender.IsExposed(l.URL) {
		to.warn("%s is not encrypted, so others on the network can read your credentials and activity", l.URL)
	}
	host, _ := os.Hostname()
	now := time.Now()
	a := account{
		URL:        l.URL,
		User:       l.User,
		DeviceName: timeline.Name(cmp.Or(l.DeviceName, host, "desktop")),
		LoggedIn:   now,
		Since:      now.Add(-l.History),
	}
	// The folder tells apart one person's logins on one machine.
	fingerprint := sha256.Sum256([]byte(machineID(host) + "\x00" + string(f)))
	grant, err := l.register(ctx, a.DeviceName, hex.EncodeToString(fingerprint[:16]))
	if err != nil {
		return err
	}
	a.DeviceID = grant.DeviceID

	if old, err := f.account(); err == nil {
		if old.DeviceID == a.DeviceID && old.Since.Before(a.Since) {
			a.Since = old.Since
		}
		if waiting := f.waiting(); old.DeviceID != a.DeviceID && waiting > 0 {
			to.warn("%s recorded for %s had not been sent, and will be discarded", countEvents(waiting), old.User)
		}
		if err := f.forgetKey(ctx, old); err != nil {
			to.warn("%v", err)
		}
	}
	if !l.NoKeyring {
		err := askKeyring(ctx, func() error { return keyring.Set(keyringService, a.DeviceID, grant.APIKey) })
		a.InKeyring = err == nil
		if err != nil {
			to.warn("the system keyring is not available (%v), so the device's key is in a file that only you can read", err)
		}
	}
	if !a.InKeyring {
		if err := f.write(keyFile, []byte(grant.APIKey+"\n")); err != nil {
			return err
		}
	}
	if err := store(f, accountFile, a); err != nil {
		return err
	}
	to.say("Logged in to %s as %s, on the device %s.", a.URL, a.User, a.DeviceName)
	to.say("Its key is in %s.", f.keyPlace(a))
	to.say("It will send applications, sites and idle time from %s on.", localTime(a.Since))
	if !f.running() {
		to.say("\nTo start it now and with your desktop, run: sluice-agent install")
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
	err = errors.Join(os.RemoveAll(f.path(bufferDir)), remove(f.path(stateFile)), remove(f.path(accountFile)))
	if err != nil {
		return err
	}
	to.say("Logged out. The server keeps what it has received, and lists the device until you revoke it there.")
	if waiting > 0 {
		to.say("Discarded %s that had not been sent.", countEvents(waiting))
	}
	if _, installed := autostart(); installed {
		to.say("To keep it from starting with your desktop, run: sluice-agent uninstall")
	}
	return nil
}
