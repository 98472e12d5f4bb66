package directory

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"sluice/internal/event"
	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

const (
	// seenInterval is how often ordinary traffic may write a device's row.
	seenInterval   = 2 * time.Minute
	devicesPerSend = 2000
)

// seenDevices gathers what is to be written to the devices table.
//
// A device is seen far more often than its row may be written. So each has one entry
// here, which later requests update in place. An entry that has changed waits in unsaved
// until it is due, and is then written with many others.
type seenDevices struct {
	mu      sync.Mutex
	devices map[seenKey]*seenDevice
	unsaved []*seenDevice
}

type seenKey struct {
	org uint32
	// sender is the credential's member, or 0. One who names a colleague's device
	// is ignored when written, and must not displace the owner's entry here.
	sender uint32
	device string
}

// seenDevice is the latest that this process knows of a device.
type seenDevice struct {
	seenKey
	project, member uint32
	at, statusAt    int64 // Unix milliseconds
	status          string
	due             time.Time // not to be written before
	queued          bool      // in unsaved
}

// Seen notes that a device was active at atMillis, or now if that is earlier.
// member is 0 if unknown, and status counts only on a heartbeat. A heartbeat or a
// new device is written in about a second, and other traffic within two minutes.
// Seen never waits for Postgres, and keeps none of its arguments. If Postgres stays
// down until the buffer is full, further devices go unnoted.
func (d *Directory) Seen(scope *tenant.Scope, member uint32, device, status []byte, atMillis int64, heartbeat bool) {
	if len(device) == 0 {
		return
	}
	var sender uint32
	if scope.Member != nil {
		sender = scope.Member.Num
		member = sender
	}
	// lastSeen never goes back, so a clock that is ahead would pin it.
	atMillis = max(0, min(atMillis, time.Now().UnixMilli()))

	l := &d.seen
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.devices[seenKey{scope.Org.Num, sender, string(device)}]
	if s == nil {
		if !isName(device) || !l.makeRoom() {
			return
		}
		s = &seenDevice{seenKey: seenKey{scope.Org.Num, sender, string(device)}, at: -1}
		l.devices[s.seenKey] = s
	}
	if atMillis <= s.at && !heartbeat {
		return
	}
	if member != 0 && (atMillis >= s.at || s.member == 0) {
		s.member = member
	}
	s.project = scope.Project
	s.at = max(s.at, atMillis)
	if heartbeat {
		s.due = time.Time{}
		if len(status) > 0 && atMillis >= s.statusAt && isName(status) {
			s.statusAt = atMillis
			if s.status != string(status) {
				s.status = string(status)
			}
		}
	}
	l.queue(s)
}

func isName(b []byte) bool {
	return len(b) <= event.MaxNameBytes && utf8.Valid(b) && bytes.IndexByte(b, 0) < 0
}

func (l *seenDevices) queue(s *seenDevice) {
	if !s.queued && l.devices[s.seenKey] == s {
		s.queued = true
		l.unsaved = append(l.unsaved, s)
	}
}

// makeRoom reports whether there is room for another entry. If the map is full, it looks
// at a few entries and forgets the first that has been saved.
func (l *seenDevices) makeRoom() bool {
	if len(l.devices) < maxCached {
		return true
	}
	tries := 0
	for key, s := range l.devices {
		if !s.queued {
			delete(l.devices, key)
			return true
		}
		tries++
		if tries == 16 {
			break
		}
	}
	return false
}

// takeDue returns copies of the unsaved entries that are due by then. A whole fleet is
// unsaved most of the time, and requests wait for the lock, so it lets go of the lock
// after every few hundred.
func (l *seenDevices) takeDue(then time.Time) (due []seenDevice) {
	next := time.Now().Add(seenInterval)
	l.mu.Lock()
	unsaved := l.unsaved
	l.unsaved = nil
	l.mu.Unlock()
	left := unsaved[:0]
	for some := range slices.Chunk(unsaved, 500) {
		l.mu.Lock()
		for _, s := range some {
			if len(due) == devicesPerSend || s.due.After(then) {
				left = append(left, s)
			} else {
				s.queued = false
				s.due = next
				due = append(due, *s)
			}
		}
		l.mu.Unlock()
		runtime.Gosched()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsaved = append(left, l.unsaved...)
	return due
}

// putBack queues entries whose write failed, to be tried again at once.
func (l *seenDevices) putBack(failed []seenDevice) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range failed {
		if s := l.devices[failed[i].seenKey]; s != nil {
			s.due = time.Time{}
			l.queue(s)
		}
	}
}

// flushSeen writes the entries that are due by then.
func (d *Directory) flushSeen(ctx context.Context, then time.Time) error {
	for {
		due := d.seen.takeDue(then)
		if len(due) == 0 {
			return nil
		}
		if err := d.saveSeen(ctx, due); err != nil {
			d.seen.putBack(due)
			return err
		}
		if len(due) < devicesPerSend {
			return nil
		}
	}
}

// seenSQL writes the entries. It skips those of a project or member that has since been
// deleted, the old heartbeats of an erased device (whose clock may be a day ahead), and
// what a member reports of a device that is registered to someone else. Rows go in order,
// so that two processes cannot deadlock.
const seenSQL = `
	INSERT INTO devices AS d (org, id, name, project, member, last_seen, status, status_at)
	SELECT org, id, id, min(project),
	       (array_agg(member ORDER BY at DESC) FILTER (WHERE member <> 0))[1],
	       max(at),
	       coalesce((array_agg(status ORDER BY status_at DESC) FILTER (WHERE status <> ''))[1], ''),
	       max(status_at) FILTER (WHERE status <> '')
	FROM unnest($1::integer[], $2::integer[], $3::text[], $4::integer[], $5::integer[], $6::timestamptz[], $7::text[], $8::timestamptz[])
	     AS s (org, sender, id, project, member, at, status, status_at)
	WHERE (SELECT true FROM projects p WHERE p.org = s.org AND p.num = s.project)
	  AND (s.member = 0 OR (SELECT true FROM members m WHERE m.org = s.org AND m.num = s.member))
	  AND (s.member <> 0 OR (s.at <= erased_at(s.org, 'device', s.id) + interval '24 hours') IS NOT TRUE)
	  AND (s.sender = 0 OR (SELECT o.registered AND o.member <> s.sender FROM devices o WHERE o.org = s.org AND o.id = s.id) IS NOT TRUE)
	GROUP BY org, id
	ORDER BY org, id
	ON CONFLICT (org, id) DO UPDATE SET
		last_seen = greatest(d.last_seen, excluded.last_seen),
		member = CASE WHEN d.registered OR excluded.last_seen < d.last_seen
		              THEN coalesce(d.member, excluded.member) ELSE coalesce(excluded.member, d.member) END,
		status = CASE WHEN excluded.status_at >= coalesce(d.status_at, '-infinity') THEN excluded.status ELSE d.status END,
		status_at = greatest(d.status_at, excluded.status_at)`

func (d *Directory) saveSeen(ctx context.Context, due []seenDevice) error {
	var orgs, senders, projects, members []uint32
	var ids, statuses []string
	var times, statusTimes []time.Time
	for _, s := range due {
		orgs = append(orgs, s.org)
		senders = append(senders, s.sender)
		ids = append(ids, s.device)
		projects = append(projects, s.project)
		members = append(members, s.member)
		times = append(times, time.UnixMilli(s.at))
		statuses = append(statuses, s.status)
		statusTimes = append(statusTimes, time.UnixMilli(s.statusAt))
	}
	err := d.store.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(seenSQL, orgs, senders, ids, projects, members, times, statuses, statusTimes)
	})
	return pg.Failure("update devices", err)
}
