package event

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"sluice/internal/lib/refusal"
)

var gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}

// zstdDecoder decodes into the caller's buffer, which doubles as the window.
// So the window that a frame declares is never allocated, however large.
var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
})

// Unpack undoes a body's Content-Encoding: identity, gzip or zstd. An identity
// body is returned as it is. Otherwise reserve, unless nil, is called before
// the output grows by n bytes, and its error is returned unchanged. A fault of
// the body is a *refusal.Error.
func Unpack(body []byte, contentEncoding string, reserve func(n int) error) ([]byte, error) {
	if len(body) > MaxWireBytes {
		return nil, tooLarge(fmt.Sprintf("the body has %d bytes, over the limit of 4 MiB on the wire", len(body)))
	}
	switch strings.ToLower(strings.TrimSpace(contentEncoding)) {
	case "", "identity":
		return body, nil
	case "gzip", "x-gzip":
		return gunzip(body, reserve)
	case "zstd":
		return unzstd(body, reserve)
	}
	return nil, refusal.New(refusal.Unsupported, "unsupported_encoding",
		"Content-Encoding %s is not supported; use gzip, zstd or none", Quote([]byte(contentEncoding)))
}

func gunzip(body []byte, reserve func(int) error) ([]byte, error) {
	src := bytes.NewReader(body)
	r := gzipReaders.Get().(*gzip.Reader)
	defer func() {
		src.Reset(nil) // the pooled reader must not keep the body alive
		gzipReaders.Put(r)
	}()
	if err := r.Reset(src); err != nil {
		return nil, unreadable("the body is not valid gzip: %v", err)
	}
	// The trailer states the size. It is only a hint, and is not believed past
	// the best ratio that deflate can reach.
	const bestRatio = 1032
	stated := binary.LittleEndian.Uint32(body[len(body)-4:])
	hint := min(uint64(stated), uint64(len(body))*bestRatio)
	var out []byte
	for {
		if len(out) == cap(out) {
			var err error
			out, err = grow(out, hint, reserve)
			if err != nil {
				return nil, err
			}
		}
		n, err := r.Read(out[len(out):cap(out)])
		out = out[:len(out)+n]
		switch {
		case len(out) > MaxUnpackedBytes:
			return nil, unpacksTooLarge()
		case errors.Is(err, io.EOF):
			return out, nil
		case err != nil:
			return nil, unreadable("the body is not valid gzip: %v", err)
		}
	}
}

func unzstd(body []byte, reserve func(int) error) ([]byte, error) {
	decoder, err := zstdDecoder()
	if err != nil {
		return nil, fmt.Errorf("start zstd: %w", err)
	}
	var header zstd.Header
	if err := header.Decode(body); err != nil {
		return nil, unreadable("the body is not valid zstd: %v", err)
	}
	hint := uint64(len(body)) * 16 // a guess, for a frame that does not state its size
	if header.HasFCS {
		hint = header.FrameContentSize
		if hint > MaxUnpackedBytes {
			return nil, unpacksTooLarge()
		}
	}
	// Each attempt that runs out of room starts over with four times as much.
	var room []byte
	for cap(room) <= MaxUnpackedBytes {
		room, err = grow(room, hint, reserve)
		if err != nil {
			return nil, err
		}
		out, err := decoder.DecodeAll(body, room)
		// A block that does not fit gives the same error as a damaged one.
		const largestBlock = 128 << 10
		cramped := err != nil && cap(room)-len(out) < 2*largestBlock
		if cramped || errors.Is(err, zstd.ErrDecoderSizeExceeded) || len(out) > MaxUnpackedBytes {
			continue
		}
		if err != nil {
			return nil, unreadable("the body is not valid zstd: %v", err)
		}
		return out, nil
	}
	return nil, unpacksTooLarge()
}

// grow returns out with room for hint bytes, or four times its capacity if that is more.
// The capacity stops one byte past the limit, which is how a body at the limit is told
// from one over it. The slack lets a reader find the end of a body without growing again.
func grow(out []byte, hint uint64, reserve func(int) error) ([]byte, error) {
	const least, slack = 1024, 64
	size := int(min(max(hint+slack, 4*uint64(cap(out)), least), MaxUnpackedBytes+1))
	if reserve != nil {
		if err := reserve(size - cap(out)); err != nil {
			return nil, err
		}
	}
	return append(make([]byte, 0, size), out...), nil
}

func unpacksTooLarge() error {
	return tooLarge("the body unpacks to more than the limit of 16 MiB")
}

func tooLarge(detail string) error {
	return refusal.New(refusal.TooLarge, "body_too_large", "%s; split the batch", detail)
}
