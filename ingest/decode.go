package ingest

import (
	"bytes"

	"github.com/valyala/fasthttp"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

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
