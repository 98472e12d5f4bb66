package server

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/refusal"
)

const (
	// budgetBytes caps what all requests in flight may hold.
	budgetBytes = 128 << 20
	// The budget is running out past scarceBytes, and for a large request past
	// scarceForLarge. That leaves room for the small ones, which agents send.
	scarceBytes    = budgetBytes / 10 * 9
	scarceForLarge = budgetBytes / 4 * 3
	largeRequest   = 256 << 10

	// A body has readTimeout, and one second more for each minRate bytes.
	minRate = 16 << 10

	firstRead = 8 << 10
	// maxKeptBytes is the largest buffer that a Body keeps for its next request.
	maxKeptBytes = 256 << 10
)

var (
	reserved atomic.Int64
	// owned is reserved by owner. Organizations are numbered in sequence, so two
	// share a counter only in an installation that has had more than this many.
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
	scarce := total > scarceBytes || total > scarceForLarge && b.held > largeRequest
	if free := budgetBytes - total + int64(n); scarce && own > free/3 {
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
	stream, announced := ctx.RequestBodyStream(), ctx.Request.Header.ContentLength()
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
	for size, room := 0, 0; ; {
		if size == room {
			grown := min(max(4*room, firstRead), most)
			if err := b.grow(size, room, grown); err != nil {
				return nil, err
			}
			room = grown
		}
		if size >= firstRead {
			_ = ctx.Conn().SetReadDeadline(ctx.Time().Add(readTimeout + time.Duration(size)*time.Second/minRate))
		}
		n, err := stream.Read(b.buf[size:room])
		switch size += n; {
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
	for have := 0; have < size; {
		room := min(max(4*have, firstRead), size)
		if err := b.grow(have, have, room); err != nil {
			return nil, err
		}
		if n, err := io.ReadFull(r, b.buf[have:room]); isTimeout(err) {
			return nil, errTooSlow
		} else if err != nil {
			return nil, refusal.New(refusal.Invalid, "body_cut_short", "the message broke off after %d of %d bytes", have+n, size)
		}
		have = room
	}
	return b.buf[:size], nil
}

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
	const patience, most = time.Second, 32 << 20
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
