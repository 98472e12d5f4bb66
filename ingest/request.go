package ingest

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/httpd/server"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// request is the state of one request. It is reused, so that an ordinary
// request allocates nothing for its events.
type request struct {
	directory   *tenant.Directory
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

func (r *request) decode(ctx *fasthttp.RequestCtx, only event.Type) error {
	body, err := r.body.Read(ctx, event.MaxWireBytes)
	if err != nil {
		return err
	}
	if body, err = event.Unpack(body, string(ctx.Request.Header.ContentEncoding()), r.body.Reserve); err != nil {
		return err
	}
	// The batch, its copy in the commit group, and the decoder's own buffers.
	if err := r.body.Reserve(2 * len(body)); err != nil {
		return err
	}
	options := r.options()
	options.Type = only
	if contentType := ctx.Request.Header.ContentType(); bytes.IndexByte(contentType, ';') >= 0 {
		options.ContentType = string(contentType)
	}
	if err := r.decoder.Reset(body, options); err != nil {
		return err
	}
	for e := r.decoder.Next(); e != nil; e = r.decoder.Next() {
		if err := r.take(e, only); err != nil {
			r.decoder = event.Decoder{} // or it would keep the body alive
			return err
		}
	}
	if err := r.decoder.Err(); err != nil {
		return err
	}
	r.rejected, r.warnings = r.decoder.Rejected(), append(r.decoder.Warnings(), r.warnings...)
	// A tiny body can hold many events, each with long defaults or a long rejection.
	if grown := 2*r.batch.Cap() + 512*len(r.rejected) - 2*len(body); grown > 256<<10 {
		if err := r.body.Reserve(grown); err != nil {
			return err
		}
	}
	return r.checkOrganization()
}

func (r *request) options() event.Options {
	const dayMillis = 24 * 3600 * 1000
	// A retention that has been lengthened does not reopen the days that have expired.
	org := r.scope.Org
	return event.Options{Now: r.now, Oldest: max(r.now-int64(org.RetentionDays)*dayMillis, int64(org.ExpiredBefore)*1000)}
}

func (r *request) checkOrganization() error {
	for _, id := range r.decoder.OrganizationIDs() {
		if !bytes.EqualFold(id, []byte(r.scope.Org.ID)) {
			return refusal.New(refusal.Forbidden, "wrong_organization",
				"organizationId %s is not the organization of this credential", event.Quote(id))
		}
	}
	return nil
}

// take adds an event to the batch, or rejects it.
func (r *request) take(e *event.Event, only event.Type) error {
	openSessionID(e)
	if len(r.device) > 0 {
		e.Device = r.device
	}
	if e.Type == event.Heartbeat && len(e.Device) == 0 {
		r.decoder.Reject("deviceId", "missing", "deviceId is missing; a heartbeat needs it, unless it is sent with a device key")
		return nil
	}
	user := r.users.placeOf(e.User, r.directory, r.scope)
	if user == nobody && e.Type != event.Heartbeat {
		r.decoder.Reject("userId", "missing", "userId is missing; with an organization key, each event names its user")
		return nil
	}
	after := e.Timestamp
	if e.Type == event.Heartbeat { // none is stored, so an erasure cannot tell how far ahead they were
		after -= event.MaxAhead
	}
	r.note(r.decoder.Index(), user, e.Timestamp, after)
	if only == event.SessionStart {
		if err := r.startSession(e, user); err != nil {
			return err
		}
	}
	if e.Type == event.Heartbeat {
		r.heartbeats = append(r.heartbeats, heartbeat{user, bytes.Clone(e.Device), bytes.Clone(e.Status), e.Timestamp})
		return nil
	}
	if len(e.ID) == 0 {
		r.scratch = e.AppendDerivedID(r.scratch[:0])
		e.ID = r.scratch
	}
	if !r.storeTitles {
		e.WindowTitle = nil
	}
	r.batch.Add(r.scope.Org.Num, r.scope.Project, uint32(user), e)
	return nil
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
