package ingest

import (
	"cmp"
	"fmt"
	"time"

	"sluice/internal/directory"
	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/httpd/server"
	"sluice/internal/tenant"
)

// request is the state of one request. It is reused, so that an ordinary
// request allocates nothing for its events.
type request struct {
	directory   *directory.Directory
	scope       *tenant.Scope
	now         int64 // Unix milliseconds
	storeTitles bool

	body    server.Body
	decoder event.Decoder
	// batch holds the events with the places of their users, until assignUsers.
	batch      wire.Batch
	users      users
	taken      []takenEvent
	heartbeats []heartbeat

	// accepted includes the heartbeats, and stored does not.
	accepted, stored   int
	rejected, warnings []event.Problem
	sessionID          string // what session/start answers

	device, scratch []byte
}

// takenEvent is a valid event, unless its user turns out to be refused.
type takenEvent struct {
	index int32
	user  place
	began int64 // Unix milliseconds
}

// note records an event. after is the Unix millisecond that an erasure must precede
// for the event to make a new member of an erased name.
func (r *request) note(index int, p place, began, after int64) {
	u := r.users.at(p)
	u.latest = max(u.latest, after)
	r.taken = append(r.taken, takenEvent{int32(index), p, began})
}

type heartbeat struct {
	user           place
	device, status []byte
	at             int64
}

func (r *request) begin(scope *tenant.Scope, now time.Time) {
	r.scope, r.now = scope, now.UnixMilli()
	r.body.Owner, r.storeTitles = scope.Org.Num, scope.Org.StoresTitles(scope.Project)
	r.device = append(r.device[:0], scope.Device...)
	r.batch.Reset()
	r.users.reset(scope)
	r.taken, r.heartbeats = r.taken[:0], r.heartbeats[:0]
	r.accepted, r.stored, r.rejected, r.warnings, r.sessionID = 0, 0, nil, nil, ""
}

// release ends the request, and reports whether r is small enough to keep.
func (r *request) release() bool {
	r.body.Release()
	return r.batch.Cap() <= 256<<10 && cap(r.taken) <= 2048 && len(r.rejected) == 0
}

// assignUsers puts the members' numbers in the batch, and rejects the events of
// those for whom the credential may not send.
func (r *request) assignUsers() error {
	if err := r.users.resolve(r.directory, r.scope); err != nil {
		return err
	}
	var erased bool
	for _, t := range r.taken {
		u := r.users.at(t.user)
		if code, detail := u.refusal(t.began); code != "" {
			r.rejected = append(r.rejected, event.Problem{
				Index: int(t.index), Field: "userId", Code: code,
				Message: fmt.Sprintf("userId %s: %s", event.Quote(u.name), detail),
			})
			erased = erased || u.Refusal == ""
		} else {
			r.accepted++
		}
	}
	if erased {
		r.batch.DropEarly(func(user uint32) int64 { return cmp.Or(r.users.at(place(user)).ErasedAt, -1) })
	}
	r.batch.Assign(func(user uint32, device []byte) uint32 {
		u := r.users.at(place(user))
		if u.Refusal != "" {
			return 0
		}
		if len(device) > 0 {
			r.directory.Seen(r.scope, u.Num, device, nil, r.now, false)
		}
		return u.Num
	})
	r.stored = r.accepted
	for _, h := range r.heartbeats {
		u := r.users.at(h.user)
		if code, _ := u.refusal(h.at); code == "" {
			r.directory.Seen(r.scope, u.Num, h.device, h.status, min(h.at, r.now), true)
			r.stored--
		}
	}
	return nil
}
