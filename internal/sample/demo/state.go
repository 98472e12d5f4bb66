package demo

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"
)

const stateVersion = 1

// state is what one run leaves for the next.
type state struct {
	path string

	Version int       `json:"version"`
	Login   Login     `json:"login"`
	Seed    uint64    `json:"seed,string"`
	Created time.Time `json:"created"`
	// Devices are the computers' ids. There are none until the organization is set up.
	Devices []string `json:"devices"`
	// SentUntil maps a date to the time up to which its events are acknowledged.
	SentUntil map[string]time.Time `json:"sentUntil"`
}

func newState(path string, login Login, seed uint64, now time.Time) *state {
	return &state{
		path:      path,
		Version:   stateVersion,
		Login:     login,
		Seed:      seed,
		Created:   now.UTC(),
		SentUntil: map[string]time.Time{},
	}
}

func loadState(path string) (*state, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	s := &state{path: path}
	err = json.Unmarshal(text, s)
	if s.Version > stateVersion {
		return nil, fmt.Errorf("%s has version %d and this Sluice reads up to %d; upgrade Sluice", path, s.Version, stateVersion)
	}
	if err != nil || s.Login.APIKey == "" || s.SentUntil == nil {
		return nil, fmt.Errorf("%s is damaged; delete it to get a new sample organization", path)
	}
	return s, nil
}

// save replaces the file in one step, so a crash leaves the old state or the new.
func (s *state) save() error {
	text, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	next, err := os.OpenFile(s.path+".next", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = next.Write(append(text, '\n'))
	if err := errors.Join(err, next.Sync(), next.Close()); err != nil {
		return err
	}
	return os.Rename(next.Name(), s.path)
}
