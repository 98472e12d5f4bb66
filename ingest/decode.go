package ingest

import (
	"bytes"

	"github.com/valyala/fasthttp"

	"sluice/internal/event"
	"sluice/internal/httpd/server"
	"sluice/internal/lib/refusal"
)

const (
	// rejectionBytes is about the memory that one rejection takes, with its part of the reply.
	rejectionBytes = 512
	// unreservedBytes is how far a request may outgrow its reservation without a further one.
	unreservedBytes = 256 << 10
)

// readBody returns a request's body, decompressed, in memory that b has reserved.
func readBody(ctx *fasthttp.RequestCtx, b *server.Body) ([]byte, error) {
	body, err := b.Read(ctx, event.MaxWireBytes)
	if err != nil {
		return nil, err
	}
	return event.Unpack(body, string(ctx.Request.Header.ContentEncoding()), b.Reserve)
}

// decode reads the body into r.batch. An error refuses the whole request.
func (r *request) decode(ctx *fasthttp.RequestCtx, routeType event.Type) error {
	body, err := readBody(ctx, &r.body)
	if err != nil {
		return err
	}
	// This is for the batch, its copy in the commit group, and the decoder's own buffers.
	if err := r.body.Reserve(2 * len(body)); err != nil {
		return err
	}
	options := r.options()
	options.Type = routeType
	// Only a charset matters, so the usual header without parameters is not copied.
	if contentType := ctx.Request.Header.ContentType(); bytes.IndexByte(contentType, ';') >= 0 {
		options.ContentType = string(contentType)
	}
	if err := r.decoder.Reset(body, options); err != nil {
		return err
	}
	for e := r.decoder.Next(); e != nil; e = r.decoder.Next() {
		if err := r.take(e, routeType); err != nil {
			r.decoder = event.Decoder{} // or it would keep the body alive
			return err
		}
	}
	if err := r.decoder.Err(); err != nil {
		return err
	}
	r.rejected = r.decoder.Rejected()
	r.warnings = append(r.decoder.Warnings(), r.warnings...)
	// A tiny body can hold many events, each with long defaults or a long rejection.
	grown := 2*r.batch.Cap() + rejectionBytes*len(r.rejected) - 2*len(body)
	if grown > unreservedBytes {
		if err := r.body.Reserve(grown); err != nil {
			return err
		}
	}
	return r.checkOrganization()
}

// options says how old and how new an event may be.
func (r *request) options() event.Options {
	const dayMillis = 24 * 3600 * 1000
	org := r.scope.Org
	retained := r.now - int64(org.RetentionDays)*dayMillis
	// A retention that has been lengthened does not reopen the days that have expired.
	return event.Options{Now: r.now, Oldest: max(retained, int64(org.ExpiredBefore)*1000)}
}

// checkOrganization refuses a body that names an organization other than its credential's.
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
func (r *request) take(e *event.Event, routeType event.Type) error {
	expandSessionID(e)
	if len(r.device) > 0 {
		e.Device = r.device
	}
	if e.Type == event.Heartbeat && len(e.Device) == 0 {
		r.decoder.Reject("deviceId", "missing", "deviceId is missing; a heartbeat needs it, unless it is sent with a device key")
		return nil
	}
	user := r.users.add(e.User, r.directory, r.scope)
	if user == nobody && e.Type != event.Heartbeat {
		r.decoder.Reject("userId", "missing", "userId is missing; with an organization key, each event names its user")
		return nil
	}
	notBefore := e.Timestamp
	if e.Type == event.Heartbeat {
		// An erasure learns how fast a user's clock is from their stored events. Heartbeats
		// are not stored, so each is assumed to be as far ahead as it may be.
		notBefore -= event.MaxAhead
	}
	r.addPending(pendingEvent{index: int32(r.decoder.Index()), user: user, began: e.Timestamp}, notBefore)
	if routeType == event.SessionStart {
		if err := r.startSession(e, user); err != nil {
			return err
		}
	}
	if e.Type == event.Heartbeat {
		r.heartbeats = append(r.heartbeats, heartbeat{user: user, device: bytes.Clone(e.Device), status: bytes.Clone(e.Status), at: e.Timestamp})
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
