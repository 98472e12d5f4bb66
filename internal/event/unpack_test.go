package event_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"sluice/internal/event"
	"sluice/internal/lib/refusal"
)

// pack compresses each part as a stream of its own, and joins them.
func pack(t *testing.T, encoding string, parts ...[]byte) []byte {
	t.Helper()
	var out bytes.Buffer
	for _, part := range parts {
		var w io.WriteCloser
		var err error
		if encoding == "gzip" {
			w, err = gzip.NewWriterLevel(&out, gzip.BestSpeed)
		} else {
			w, err = zstd.NewWriter(&out, zstd.WithEncoderConcurrency(1))
		}
		if err != nil {
			t.Fatal(err)
		}
		_, err = w.Write(part)
		if err = errors.Join(err, w.Close()); err != nil {
			t.Fatal(err)
		}
	}
	return out.Bytes()
}

// kindOf returns 0 for an error that is no refusal.
func kindOf(err error) refusal.Kind {
	if r, ok := refusal.As(err); ok {
		return r.Kind
	}
	return 0
}

func TestUnpackReservesWhatItHoldsUpToTheLimit(t *testing.T) {
	full := bytes.Repeat([]byte(good+"\n"), event.MaxUnpackedBytes/len(good))[:event.MaxUnpackedBytes]
	for _, encoding := range []string{"gzip", "zstd"} {
		for _, parts := range [][][]byte{{full[:40]}, {full[:300_000]}, {full[:9], full[:100_000], full[:9]}, {full}} {
			reserved := 0
			got, err := event.Unpack(pack(t, encoding, parts...), strings.ToUpper(encoding), func(n int) error {
				reserved += n
				return nil
			})
			if want := bytes.Join(parts, nil); err != nil || !bytes.Equal(got, want) || reserved != cap(got) {
				t.Errorf("%s of %d bytes: got %d bytes in %d, %d reserved, %v", encoding, len(want), len(got), cap(got), reserved, err)
			}
		}
		for _, extra := range []int{1, 2, 1 << 20} {
			if _, err := event.Unpack(pack(t, encoding, full, full[:extra]), encoding, nil); kindOf(err) != refusal.TooLarge {
				t.Errorf("%s, %d bytes over the limit: got %v, want it refused as too large", encoding, extra, err)
			}
		}
	}
}

func TestUnpackReportsDamageAndRefusals(t *testing.T) {
	errFull := errors.New("no memory to spare")
	for _, encoding := range []string{"gzip", "zstd"} {
		packed := pack(t, encoding, []byte(good))
		for n := range packed {
			if _, err := event.Unpack(packed[:n], encoding, nil); kindOf(err) != refusal.Invalid {
				t.Errorf("%s cut to %d bytes: got %v, want it refused as invalid", encoding, n, err)
			}
		}
		if _, err := event.Unpack(packed, encoding, func(int) error { return errFull }); !errors.Is(err, errFull) {
			t.Errorf("%s: got %v, want reserve's error", encoding, err)
		}
	}
	if _, err := event.Unpack([]byte(good), "br", nil); kindOf(err) != refusal.Unsupported {
		t.Errorf("br: got %v, want it refused as unsupported", err)
	}
	if _, err := event.Unpack(make([]byte, event.MaxWireBytes+1), "", nil); kindOf(err) != refusal.TooLarge {
		t.Errorf("over the wire limit: got %v, want it refused as too large", err)
	}
}

func TestUnpackDoesNotCopyAPlainBody(t *testing.T) {
	body := []byte(good)
	if got, err := event.Unpack(body, "identity", nil); err != nil || &got[0] != &body[0] {
		t.Errorf("got a copy, or %v", err)
	}
}

func TestDeclaredZstdWindowIsNotAllocated(t *testing.T) {
	// A frame that declares a window of 128 MiB, and holds one raw block of "[]".
	frame := []byte("\x28\xb5\x2f\xfd\x00\x88\x11\x00\x00[]")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	got, err := event.Unpack(frame, "zstd", nil)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; err != nil || string(got) != "[]" || used > 1<<20 {
		t.Errorf("got %q, %v, with %d bytes allocated", got, err, used)
	}
}
