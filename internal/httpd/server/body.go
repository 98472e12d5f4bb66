package server

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/refusal"
)

// All requests in flight share one budget of memory. A request reserves bytes before it
// allocates them, for its body and for whatever it decodes from that, and releases them
// all when it ends. While there is plenty, anyone may reserve. Once memory is scarce,
// the organizations that hold the most are refused first, so one cannot starve the rest.
const (
	budgetBytes = 128 << 20
	// Memory is scarce once scarceBytes are reserved. For a request that holds more than
	// largeRequest, it is scarce from scarceForLarge on. That leaves room for the small
	// requests, which agents send.
	scarceBytes    = budgetBytes / 10 * 9
	scarceForLarge = budgetBytes / 4 * 3
	largeRequest   = 256 << 10
)

const (
	// A body has readTimeout, and one second more for each minRate bytes. So a slow
	// link can finish, but a sender that has stalled cannot hold on to its memory.
	minRate = 16 << 10
	// firstRead is all that a body may reserve before any of it has arrived. Each
	// further step is four times as large.
	firstRead = 8 << 10
	// maxKeptBytes is the largest buffer that a Body keeps for its next request. What
	// is kept is outside the budget, so a large request's buffer is let go.
	maxKeptBytes = 256 << 10
)

var (
	// reserved is what all requests hold.
	reserved atomic.Int64
	// owned is what each owner's requests hold. Organizations are numbered in sequence,
	// so two share a counter only in an installation that has had more than this many.
	owned [1 << 16]atomic.Int64

	errBusy = &refusal.Error{
		Kind: refusal.Unavailable, Code: "server_busy", RetryAfter: 2,
		Detail: "the requests in flight have used up this organization's share of the server's 128 MiB for them; send the same request again",
	}
	errTooSlow = refusal.New(refusal.TooSlow, "too_slow",
		"the request came too slowly; the limit is %s, and a second more for every %d KiB", readTimeout, minRate>>10)
)

// Body reads a request's body, and holds that request's share of the process's
// memory for requests. The zero value is ready, and so is a released one.
type Body struct {
	// Owner is the number of the sender's organization, or 0 for all who are not
	// known yet. It must not change while memory is reserved.
	Owner uint32

	buf  []byte
	held int64
}

// Reserve claims n more bytes for the request, or fails with a 503. While memory
// is running out, an owner may hold only a third of what is free. So those who
// hold the most are refused first, and some is always left for one who holds none.
func (b *Body) Reserve(n int) error {
	total, own := b.add(int64(n))
	scarce := total > scarceBytes || (total > scarceForLarge && b.held > largeRequest)
	free := budgetBytes - total + int64(n) // before this reservation
	if scarce && own > free/3 {
		b.add(-int64(n))
		return errBusy
	}
	return nil
}

// add returns what everyone, and what the owner, then holds.
func (b *Body) add(n int64) (total, own int64) {
	b.held += n
	return reserved.Add(n), owned[b.Owner%uint32(len(owned))].Add(n)
}

// Release gives back all that was reserved. What Read returned is then invalid.
func (b *Body) Release() {
	b.add(-b.held)
	if cap(b.buf) > maxKeptBytes {
		b.buf = nil
	}
}

// Read returns the body, as it came on the wire. It reserves memory as the
// bytes arrive, so a sender gains nothing by only announcing them.
func (b *Body) Read(ctx *fasthttp.RequestCtx, limit int) ([]byte, error) {
	stream := ctx.RequestBodyStream()
	announced := ctx.Request.Header.ContentLength()
	if announced > limit {
		return nil, refusal.New(refusal.TooLarge, "body_too_large",
			"the body has %d bytes, over the limit of %d MiB on the wire; split it", announced, limit>>20)
	}
	if stream == nil || announced == 0 {
		return nil, nil
	}
	most := announced
	if announced < 0 { // chunked
		most = limit + 1
	}
	var size, room int // the bytes that have been read, and those that are reserved
	for {
		if size == room {
			grown := min(max(4*room, firstRead), most)
			if err := b.grow(size, room, grown); err != nil {
				return nil, err
			}
			room = grown
		}
		if size >= firstRead {
			allowed := readTimeout + time.Duration(size)*time.Second/minRate
			_ = ctx.Conn().SetReadDeadline(ctx.Time().Add(allowed))
		}
		n, err := stream.Read(b.buf[size:room])
		size += n
		switch {
		case size > limit:
			return nil, refusal.New(refusal.TooLarge, "body_too_large",
				"the body is over the limit of %d MiB on the wire; split it", limit>>20)
		case size == announced, announced < 0 && errors.Is(err, io.EOF):
			return b.buf[:size], nil
		case err != nil && isTimeout(err):
			return nil, errTooSlow
		case err != nil:
			return nil, refusal.New(refusal.Invalid, "body_cut_short", "the body broke off after %d bytes", size)
		}
	}
}

// ReadFull is Read for a message of a known size, within the caller's limit.
func (b *Body) ReadFull(r io.Reader, size int) ([]byte, error) {
	have := 0
	for have < size {
		room := min(max(4*have, firstRead), size)
		if err := b.grow(have, have, room); err != nil {
			return nil, err
		}
		n, err := io.ReadFull(r, b.buf[have:room])
		if isTimeout(err) {
			return nil, errTooSlow
		}
		if err != nil {
			return nil, refusal.New(refusal.Invalid, "body_cut_short", "the message broke off after %d of %d bytes", have+n, size)
		}
		have = room
	}
	return b.buf[:size], nil
}

// grow takes the reserved part of b.buf from one length to another, and keeps its first size bytes.
func (b *Body) grow(size, from, to int) error {
	if err := b.Reserve(to - from); err != nil {
		return err
	}
	if cap(b.buf) < to {
		b.buf = append(make([]byte, 0, to), b.buf[:size]...)
	}
	b.buf = b.buf[:to]
	return nil
}

// discardBody reads a little more of a refused request. Closing a connection
// with unread bytes resets it, and many clients then never see the reply.
func discardBody(ctx *fasthttp.RequestCtx) {
	const (
		patience = time.Second
		most     = 32 << 20
	)
	stream := ctx.RequestBodyStream()
	if stream == nil {
		return
	}
	if ctx.Request.Header.ContentLength() > most || ctx.Response.StatusCode() == fasthttp.StatusRequestTimeout {
		ctx.SetConnectionClose()
		return
	}
	_ = ctx.Conn().SetReadDeadline(time.Now().Add(patience))
	if _, err := io.CopyN(io.Discard, stream, most); !errors.Is(err, io.EOF) {
		ctx.SetConnectionClose()
	}
}
