package job

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/compress/zstd"

	"sluice/internal/lib/pace"
	"sluice/internal/store/pg"
)

// chunkBytes is the size of the parts in which a file is compressed and stored. It is
// small enough to read or write one within pg.CallTimeout.
const chunkBytes = 1 << 20

// Limits bound the files of jobs.
type Limits struct {
	// File is the size of one file, as it is fetched.
	File int64
	// Org is the room that an organization's files take together, compressed.
	Org int64
}

// FileWriter stores an attempt's file. The file is whole once Close has returned nil.
type FileWriter struct {
	ctx     context.Context
	attempt *Attempt
	limits  Limits
	// others is the room that the organization's other files take.
	others        int64
	encoder       *zstd.Encoder
	chunk, packed []byte
	place         int
}

// CreateFile begins the job's one file.
func (a *Attempt) CreateFile(ctx context.Context, limits Limits) (*FileWriter, error) {
	others, err := a.queue.storedBytes(ctx, a.Org)
	if err != nil {
		return nil, err
	}
	encoder, err := zstd.NewWriter(nil,
		zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(chunkBytes))
	return &FileWriter{ctx: ctx, attempt: a, limits: limits, others: others, encoder: encoder}, err
}

func (f *FileWriter) Write(p []byte) (n int, err error) {
	for n < len(p) {
		fits := min(len(p)-n, chunkBytes-len(f.chunk))
		f.chunk = append(f.chunk, p[n:n+fits]...)
		n += fits
		if len(f.chunk) == chunkBytes {
			if err := f.flush(); err != nil {
				return n, err
			}
		}
	}
	return n, nil
}

// Close stores the last chunk.
func (f *FileWriter) Close() error {
	if len(f.chunk) == 0 {
		return nil
	}
	return f.flush()
}

func (f *FileWriter) flush() error {
	a := f.attempt
	f.packed = f.encoder.EncodeAll(f.chunk, f.packed[:0])
	a.mu.Lock()
	a.done.Bytes += int64(len(f.chunk))
	a.done.Stored += int64(len(f.packed))
	done := a.done
	a.mu.Unlock()
	switch {
	case done.Bytes > f.limits.File:
		return failed("the file is over the limit of %s; ask for less at a time", humanize.IBytes(uint64(f.limits.File)))
	case done.Stored+f.others > f.limits.Org:
		return failed("the organization's files are over the limit of %s, compressed; delete some, or wait for them to expire",
			humanize.IBytes(uint64(f.limits.Org)))
	}
	f.chunk = f.chunk[:0]
	f.place++
	return a.queue.putChunk(f.ctx, a.Job, f.place-1, f.packed)
}

// putChunk stores a part of an attempt's file.
func (q *Queue) putChunk(ctx context.Context, j *Job, place int, data []byte) error {
	return q.asHolder(ctx, j, `
		INSERT INTO job_chunks (org, job, attempt, place, data)
		SELECT org, id, attempt, $3, $4 FROM jobs WHERE `+heldJob, place, data)
}

// storedBytes is the room that an organization's unexpired files take.
func (q *Queue) storedBytes(ctx context.Context, org uint32) (int64, error) {
	sum, err := pg.FetchRows[struct{ Bytes int64 }](ctx, q.db, pg.OneOrg(org), `
		SELECT coalesce(sum(stored), 0)::bigint FROM jobs WHERE org = $1 AND expires_at > now()`, org)
	if err != nil {
		return 0, err
	}
	return sum[0].Bytes, nil
}

// decoder is shared by all readers. Its options are constant and valid, so there is no
// error.
var decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(chunkBytes))

// fileReader holds one chunk at a time, and no connection between chunks.
type fileReader struct {
	queue         *Queue
	job           *Job
	chunk, unread []byte
	place         int
	left          int64
}

// OpenFile reads a completed job's file. If the job expires meanwhile, a read fails.
func (q *Queue) OpenFile(j *Job) io.Reader {
	return &fileReader{queue: q, job: j, left: j.Bytes}
}

func (f *fileReader) Read(p []byte) (int, error) {
	if f.left == 0 {
		return 0, io.EOF
	}
	if len(f.unread) == 0 {
		if err := f.load(); err != nil {
			return 0, fmt.Errorf("read chunk %d of job %s: %w", f.place, f.job.ID, err)
		}
	}
	n := copy(p, f.unread)
	f.unread = f.unread[n:]
	f.left -= int64(n)
	return n, nil
}

// load fetches the next chunk. It tries several times, so that one slow call does not cost a long download.
func (f *fileReader) load() error {
	const tries = 4
	ctx := context.Background()
	var packed []byte
	tried := 0
	err := pace.Until(ctx, time.Second, func() (done bool, err error) {
		packed, err = f.queue.chunk(ctx, f.job, f.place)
		tried++
		if err != nil && !errors.Is(err, errLost) && tried < tries {
			return false, nil
		}
		return true, err
	})
	if err != nil {
		return err
	}
	f.chunk, err = decoder.DecodeAll(packed, f.chunk[:0])
	if err != nil {
		return err
	}
	f.unread = f.chunk
	f.place++
	return nil
}

// chunk reads a part of a completed job's file. Once the job has expired it gives errLost.
func (q *Queue) chunk(ctx context.Context, j *Job, place int) ([]byte, error) {
	chunk, err := pg.FetchRow[struct{ Data []byte }](ctx, q.db, pg.OneOrg(j.Org), errLost, `
		SELECT data FROM job_chunks
		WHERE job = $1 AND attempt = $2 AND place = $3 AND EXISTS (SELECT FROM jobs WHERE id = $1 AND `+unexpired+`)`, j.ID, j.Attempt, place)
	return chunk.Data, err
}
