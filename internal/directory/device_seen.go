package directory

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

const (
	// seenInterval is how often ordinary traffic may write a device's row.
	seenInterval     = 2 * time.Minute
	sightingsPerSend = 2000
	maxNameBytes     = 256
)

// sightings gathers what is to be written to the devices table.
type sightings struct {
	mu      sync.Mutex
	devices map[sightingKey]*sighting
	unsaved []*sighting
}

type sightingKey struct {
	org uint32
	// sender is the credential's member, or 0. One who names a colleague's device
	// is ignored when written, and must not displace the owner's sighting here.
	sender uint32
	device string
}

type sighting struct {
	sightingKey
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
		sender, member = scope.Member.Num, scope.Member.Num
	}
	// lastSeen never goes back, so a clock that is ahead would pin it.
	atMillis = max(0, min(atMillis, time.Now().UnixMilli()))

	l := &d.sightings
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.devices[sightingKey{scope.Org.Num, sender, string(device)}]
	if s == nil {
		if !isName(device) || !l.makeRoom() {
			return
		}
		s = &sighting{sightingKey: sightingKey{scope.Org.Num, sender, string(device)}, at: -1}
		l.devices[s.sightingKey] = s
	}
	if atMillis <= s.at && !heartbeat {
		return
	}
	if member != 0 && (atMillis >= s.at || s.member == 0) {
		s.member = member
	}
	s.project, s.at = scope.Project, max(s.at, atMillis)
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
	return len(b) <= maxNameBytes && utf8.Valid(b) && bytes.IndexByte(b, 0) < 0
}

func (l *sightings) queue(s *sighting) {
	if !s.queued && l.devices[s.sightingKey] == s {
		s.queued = true
		l.unsaved = append(l.unsaved, s)
	}
}

// makeRoom forgets a saved sighting if the map is full, and a few tries find one.
func (l *sightings) makeRoom() bool {
	if len(l.devices) < maxCached {
		return true
	}
	tries := 0
	for key, s := range l.devices {
		if !s.queued {
			delete(l.devices, key)
			return true
		}
		if tries++; tries == 16 {
			break
		}
	}
	return false
}

// takeDue returns copies of the unsaved sightings that are due by then. A whole
// fleet is unsaved most of the time, so it lets go of the lock as it goes.
func (l *sightings) takeDue(then time.Time) (due []sighting) {
	next := time.Now().Add(seenInterval)
	l.mu.Lock()
	unsaved := l.unsaved
	l.unsaved = nil
	l.mu.Unlock()
	left := unsaved[:0]
	for some := range slices.Chunk(unsaved, 500) {
		l.mu.Lock()
		for _, s := range some {
			if len(due) == sightingsPerSend || s.due.After(then) {
				left = append(left, s)
			} else {
				s.queued, s.due = false, next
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

// putBack queues sightings whose write failed, to be tried again at once.
func (l *sightings) putBack(failed []sighting) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range failed {
		if s := l.devices[failed[i].sightingKey]; s != nil {
			s.due = time.Time{}
			l.queue(s)
		}
	}
}

// flushSightings writes the sightings that are due by then.
func (d *Directory) flushSightings(ctx context.Context, then time.Time) error {
	for {
		due := d.sightings.takeDue(then)
		if len(due) == 0 {
			return nil
		}
		if err := d.saveSightings(ctx, due); err != nil {
			d.sightings.putBack(due)
			return err
		}
		if len(due) < sightingsPerSend {
			return nil
		}
	}
}

// sightingsSQL skips what has been deleted since it was seen, an erased device's old
// heartbeats (a clock may be a day ahead), and a member's word on a device registered to
// someone else. Rows go in order, so that two processes cannot deadlock.
const sightingsSQL = `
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

func (d *Directory) saveSightings(ctx context.Context, due []sighting) error {
	var orgs, senders, projects, members []uint32
	var ids, statuses []string
	var times, statusTimes []time.Time
	for _, d := range due {
		orgs, senders, ids = append(orgs, d.org), append(senders, d.sender), append(ids, d.device)
		projects, members, statuses = append(projects, d.project), append(members, d.member), append(statuses, d.status)
		times, statusTimes = append(times, time.UnixMilli(d.at)), append(statusTimes, time.UnixMilli(d.statusAt))
	}
	err := d.store.DB.Send(ctx, pg.AllOrgs, func(b *pgx.Batch) {
		b.Queue(sightingsSQL, orgs, senders, ids, projects, members, times, statuses, statusTimes)
	})
	if err != nil {
		return fmt.Errorf("update devices: %w", err)
	}
	return nil
}
