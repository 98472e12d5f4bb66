package agent

import (
	"errors"
	"fmt"
	"io/fs"
	"time"
)

var errNotLoggedIn = errors.New("not logged in; run sluice-agent login --url URL")

// account is what a login saves. The device's key is kept apart from it; see key.go.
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
