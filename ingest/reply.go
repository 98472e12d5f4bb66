package ingest

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/valyala/fasthttp"

	"sluice/internal/event"
	"sluice/internal/httpd/problem"
)

// outcome is the body of a 202.
type outcome struct {
	Accepted  int             `json:"accepted"`
	Rejected  []event.Problem `json:"rejected"`
	Warnings  []event.Problem `json:"warnings"`
	SessionID string          `json:"sessionId,omitempty"`
}

// allRejected is the body of the 422 for a request of which no event was accepted.
type allRejected struct {
	problem.Document
	outcome
}

// reply tells the sender what became of each event.
func (r *request) reply(ctx *fasthttp.RequestCtx) {
	acceptedEvents.Add(float64(r.accepted))
	if len(r.rejected)+len(r.warnings)+len(r.sessionID) == 0 {
		// This is nearly every reply, so it is written without allocating.
		ctx.SetStatusCode(fasthttp.StatusAccepted)
		ctx.SetContentType("application/json")
		r.scratch = append(r.scratch[:0], `{"accepted":`...)
		r.scratch = strconv.AppendInt(r.scratch, int64(r.accepted), 10)
		r.scratch = append(r.scratch, `,"rejected":[],"warnings":[]}`+"\n"...)
		ctx.SetBody(r.scratch)
		return
	}
	byIndex := func(a, b event.Problem) int { return cmp.Compare(a.Index, b.Index) }
	body := outcome{Accepted: r.accepted, Rejected: append([]event.Problem{}, r.rejected...), Warnings: []event.Problem{}}
	slices.SortFunc(body.Rejected, byIndex)
	for _, p := range body.Rejected {
		rejectedEvents.WithLabelValues(p.Code).Inc()
	}
	for _, w := range r.warnings {
		if _, rejected := slices.BinarySearchFunc(body.Rejected, w, byIndex); !rejected {
			body.Warnings = append(body.Warnings, w)
		}
	}
	if r.accepted > 0 {
		body.SessionID = r.sessionID
		problem.WriteJSON(ctx, fasthttp.StatusAccepted, body)
		return
	}
	e := problem.New(fasthttp.StatusUnprocessableEntity, "all_rejected", "every event was rejected; the first: %s", body.Rejected[0].Message)
	refusedRequests.WithLabelValues(strconv.Itoa(e.Status), e.Code).Inc()
	problem.WriteJSON(ctx, e.Status, allRejected{Document: e.Document(), outcome: body})
}
