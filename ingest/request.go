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
	// Until assignUsers, batch holds a userIndex in place of each member's number.
	batch      wire.Batch
	users      users
	pending    []pendingEvent
	heartbeats []heartbeat

	// accepted includes the heartbeats, and stored does not.
	accepted, stored   int
	rejected, warnings []event.Problem
	sessionID          string // what session/start answers

	device  []byte // that of a device key, which outranks any that an event names
	scratch []byte
}

// A request that has grown past these is not reused, because what rests in the pool is
// outside the server's budget of memory.
const (
	maxKeptBatchBytes = 256 << 10
	maxKeptEvents     = 2048
)

// pendingEvent is a valid event, which is accepted unless its user turns out to be refused.
type pendingEvent struct {
	index int32 // its position in the body
	user  userIndex
	began int64 // Unix milliseconds
}

// heartbeat is kept apart from the batch, since it only updates its device's status.
type heartbeat struct {
	user           userIndex
	device, status []byte
	at             int64
}

func (r *request) begin(scope *tenant.Scope, now time.Time) {
	r.scope = scope
	r.now = now.UnixMilli()
	r.storeTitles = scope.Org.StoresTitles(scope.Project)
	r.body.Owner = scope.Org.Num
	r.device = append(r.device[:0], scope.Device...)

	r.batch.Reset()
	r.users.reset(scope)
	r.pending = r.pending[:0]
	r.heartbeats = r.heartbeats[:0]
	r.accepted, r.stored = 0, 0
	r.rejected, r.warnings = nil, nil
	r.sessionID = ""
}

// worthKeeping reports whether r is small enough to reuse.
func (r *request) worthKeeping() bool {
	return r.batch.Cap() <= maxKeptBatchBytes && cap(r.pending) <= maxKeptEvents && len(r.rejected) == 0
}

// addPending notes an event for assignUsers. It counts towards its user's latest
// as if it were stamped notBefore.
func (r *request) addPending(e pendingEvent, notBefore int64) {
	u := r.users.at(e.user)
	u.latest = max(u.latest, notBefore)
	r.pending = append(r.pending, e)
}

// assignUsers puts the members' numbers in the batch, and rejects the events of
// those for whom the credential may not send. It also tells the directory which
// devices it has seen.
func (r *request) assignUsers() error {
	if err := r.users.resolve(r.directory, r.scope); err != nil {
		return err
	}

	// 1. Accept or reject each event.
	beforeErasure := false // whether some event is rejected though its user is not
	for _, e := range r.pending {
		u := r.users.at(e.user)
		code, detail := u.rejection(e.began)
		if code == "" {
			r.accepted++
			continue
		}
		r.rejected = append(r.rejected, event.Problem{
			Index: int(e.index), Field: "userId", Code: code,
			Message: fmt.Sprintf("userId %s: %s", event.Quote(u.name), detail),
		})
		beforeErasure = beforeErasure || u.Refusal == ""
	}

	// 2. Take the rejected ones out of the batch, and number the users of the rest.
	if beforeErasure {
		r.batch.DropEarly(func(user uint32) int64 {
			return cmp.Or(r.users.at(userIndex(user)).ErasedAt, -1) // -1 drops nothing
		})
	}
	r.batch.Assign(func(user uint32, device []byte) uint32 {
		u := r.users.at(userIndex(user))
		if u.Refusal != "" {
			return 0
		}
		if len(device) > 0 {
			r.directory.Seen(r.scope, u.Num, device, nil, r.now, false)
		}
		return u.Num
	})

	// 3. Heartbeats end here.
	r.stored = r.accepted
	for _, h := range r.heartbeats {
		u := r.users.at(h.user)
		if code, _ := u.rejection(h.at); code == "" {
			r.directory.Seen(r.scope, u.Num, h.device, h.status, min(h.at, r.now), true)
			r.stored--
		}
	}
	return nil
}
