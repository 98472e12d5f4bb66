package timeline

// MaxSetback decides what happens when a clock is set back. Up to this far, reading waits
// for the clock to catch up. Beyond it, reading starts afresh.
const MaxSetback = 60 * minute

// Cursor is how far a machine's timeline has been turned into events. It is all
// that one reading hands to the next, and may be stored as JSON.
type Cursor struct {
	// At is the instant up to which events have been emitted.
	At int64 `json:"at"`
	// Open is the start of the last event, and OpenKey a digest of its piece. If the next
	// reading finds that piece longer, it emits the same event again with the new length.
	Open    int64  `json:"open,omitempty"`
	OpenKey string `json:"openKey,omitempty"`
	// Session is the start of the latest session, and LastActive its end so far.
	Session    int64 `json:"session,omitempty"`
	LastActive int64 `json:"lastActive,omitempty"`
	// Started and Ended say which of that session's markers have been emitted.
	Started bool `json:"started,omitempty"`
	Ended   bool `json:"ended,omitempty"`
}

// Output is where a reading's events go.
type Output struct {
	// Since holds back what began earlier, which then only serves to find the
	// start of its session.
	Since  int64
	Titles bool
	Emit   func(Event) error
}

// Advance emits what lies between the cursor and until, and stops early at time
// that may still change. The last event of one call may come again, longer, from
// the next. Events never overlap, even if the timeline's past has changed.
//
// The timeline must cover the cells in that range with their margins. Its lists
// get sorted.
func (c *Cursor) Advance(t *Timeline, until int64, out Output) error {
	cells := newCutter(t)
	for start := CellStart(c.At); start < until; start = cells.after(start) {
		for _, p := range cells.pieces(start) {
			p.end = min(p.end, until)
			if p.end <= max(c.At, p.start) {
				continue
			}
			if p.kind == pending {
				c.At = max(c.At, p.start)
				return nil
			}
			if err := c.take(t.Host, p, out); err != nil {
				return err
			}
		}
	}
	c.At = max(c.At, until)
	return nil
}

// take moves the cursor past a piece, and emits its event. Before that it emits the end of
// a session that is over, and the start of one that begins here.
func (c *Cursor) take(host string, p piece, out Output) error {
	if key := digest(p.start, p.kind, p.app, p.domain, p.title); key != c.OpenKey {
		c.Open = max(p.start, c.At)
		c.OpenKey = key
	}
	c.At = p.end
	if err := c.EndSession(host, c.Open, out); err != nil {
		return err
	}
	e := newEvent(host, p.kind, p.app, c.Open, p.end-c.Open)
	if p.kind == activity {
		if c.Session == 0 || c.Open-c.LastActive >= sessionGap {
			c.Session = c.Open
			c.Started = false
		}
		c.LastActive = p.end
		c.Ended = false
		e.SessionID = c.sessionID(host)
		e.Domain = p.domain
	}
	if c.Open < out.Since {
		return nil
	}
	if p.kind == activity && !c.Started {
		c.Started = true
		if err := out.Emit(c.marker(host, "session_start", c.Session, 0)); err != nil {
			return err
		}
	}
	if out.Titles {
		e.WindowTitle = p.title
	}
	return out.Emit(e)
}

// EndSession ends the session if it has had no activity for long enough by now.
// Late reports may still prolong it, and the server then takes its later end.
func (c *Cursor) EndSession(host string, now int64, out Output) error {
	if !c.Started || c.Ended || now-c.LastActive < sessionGap {
		return nil
	}
	c.Ended = true
	return out.Emit(c.marker(host, "session_end", c.LastActive, c.LastActive-c.Session))
}

// FollowClock starts afresh if the clock has been set back too far to wait for.
func (c *Cursor) FollowClock(host string, now int64, out Output) error {
	if c.At <= now+MaxSetback {
		return nil
	}
	err := c.EndSession(host, c.LastActive+sessionGap, out)
	*c = Cursor{At: now}
	return err
}

func (c *Cursor) sessionID(host string) string { return digest(c.Session, host) }

func (c *Cursor) marker(host, kind string, at, length int64) Event {
	e := newEvent(host, kind, "", at, length)
	e.SessionID = c.sessionID(host)
	return e
}
