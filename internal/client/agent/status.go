package agent

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/dustin/go-humanize"
)

// current returns the login and its state. A state that is missing, damaged or another
// device's comes back empty.
func (f Folder) current() (account, state, error) {
	a, err := f.account()
	if err != nil {
		return a, state{}, err
	}
	s, err := load[state](f, stateFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errDamaged) {
		return a, state{}, err
	}
	if s.Account.DeviceID != a.DeviceID {
		return a, state{}, nil
	}
	return a, s, nil
}

// Status tells what the agent is doing, as of its last sync. It contacts nothing.
func (f Folder) Status(to Terminal) error {
	a, s, err := f.current()
	if err != nil {
		return err
	}
	to.row("Server", "%s", a.URL)
	to.row("User", "%s", a.User)
	to.row("Device", "%s, with its key in %s", a.DeviceName, f.keyPlace(a))
	running := "not running"
	if f.running() {
		running = "running"
	}
	starts := "does not start with your desktop (see sluice-agent install)"
	if _, installed := autostart(); installed {
		starts = "starts with your desktop"
	}
	to.row("Agent", "%s; %s", running, starts)
	to.row("Source", "%s", cmp.Or(s.Source, "none yet"))
	if !s.ReadTo.IsZero() {
		to.row("Read up to", "%s", timeAndAge(s.ReadTo))
	}
	to.row("Last sync", "%s", timeAndAge(s.LastSync))
	to.row("Backlog", "%s", countEvents(f.waiting()))
	if s.Rejected > 0 {
		to.row("Rejected", "%s; the last because %s", countEvents(s.Rejected), s.LastRejection)
	}
	if s.Dropped > 0 {
		to.row("Lost", "%s, to a full or damaged buffer", countEvents(s.Dropped))
	}
	if s.ReadAgain > 0 {
		// The count rises when the damage is found, which may be long before they are read.
		to.row("Recovery", "%s of those came from ActivityWatch; whatever it can supply again is sent", humanize.Comma(int64(s.ReadAgain)))
	}
	if !s.StartedOver.IsZero() {
		to.row("Restarted", "%s, from a damaged %s; losses before then are not counted", timeAndAge(s.StartedOver), stateFile)
	}
	if !f.running() { // a running agent changes the files meanwhile, and checks them itself
		f.showDamage(to, s)
	}
	for _, problem := range []string{s.ReadProblem, s.SendProblem} {
		if problem != "" {
			to.row("Problem", "%s", problem)
		}
	}
	to.say("")
	showWhatIsSent(to, s)
	return nil
}

func showWhatIsSent(to Terminal, s state) {
	if s.Titles {
		to.row("Sends", "the application with the focus, its window's title, its site's domain, idle time and sessions")
		to.row("Keeps back", "full URLs, and a private window's title and domain")
	} else {
		to.row("Sends", "the application with the focus, its site's domain, idle time and sessions")
		to.row("Keeps back", "window titles, full URLs, and a private window's title and domain")
	}
	if len(s.Recent) > 0 {
		to.say("\nThe last events sent:")
		for _, e := range s.Recent {
			to.say("%s", e.Line())
		}
	}
}

// showDamage tells of damage that no run has seen yet.
func (f Folder) showDamage(to Terminal, s state) {
	const remedy = "the next run reads again what ActivityWatch still has"
	if _, err := load[state](f, stateFile); errors.Is(err, errDamaged) {
		to.row("Problem", "%v; %s", err, remedy)
	}
	if missing := f.missing(s); missing > 0 {
		to.row("Problem", "the buffer is damaged and has lost %s; %s", countEvents(missing), remedy)
	}
}

// Backlog prints the events that wait, as they will be sent.
func (f Folder) Backlog(to Terminal) error {
	_, s, err := f.current()
	if err != nil {
		return err
	}
	return f.eachWaiting(func(line []byte) {
		if e, intact := unseal(line); intact {
			to.say("%s", outgoing(e, s.Titles).Line())
		}
	})
}
