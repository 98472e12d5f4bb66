package importer

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
)

const (
	// headBytes are enough to tell a format by.
	headBytes = 64 << 10
	// maxRowBytes bounds the memory that a file without line ends can take.
	maxRowBytes   = 4 << 20
	byteOrderMark = "\uFEFF"
)

// file is one input, and what has been learned of it.
type file struct {
	*os.File
	ctx     context.Context
	options *Options
	name    string
	size    int64
	// stage and done are for progress: what is being done, and to how many bytes.
	stage    string
	done     int64
	reported time.Time
	unzstd   *zstd.Decoder

	format string
	// charset is nil for UTF-8.
	charset encoding.Encoding
	// traits say how the file was read, and ignored lists its unknown columns.
	traits, ignored []string
	dialect
	// separator is a CSV file's.
	separator byte
	// tails are the defaults that follow the events of a JSON envelope, by its number.
	tails map[int][]cell
}

func openFile(ctx context.Context, path string, o *Options) (f *file, err error) {
	f = &file{File: os.Stdin, ctx: ctx, options: o, name: "standard input", stage: "checking", tails: map[int][]cell{}}
	if path != "-" {
		if f.File, err = os.Open(path); err != nil {
			return nil, err
		}
		f.name = path
	}
	if err = f.measure(); err == nil {
		err = f.detect()
	}
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("%s: %w", f.name, err)
	}
	return f, nil
}

// Close also removes a pipe's copy.
func (f *file) Close() {
	if f.unzstd != nil {
		f.unzstd.Close()
	}
	_ = f.File.Close()
}

// measure copies a pipe to a file without a name, so that it can be read twice.
func (f *file) measure() error {
	info, err := f.Stat()
	switch {
	case err != nil:
		return err
	case info.IsDir():
		return errors.New("it is a folder; name the files in it")
	case info.Mode().IsRegular():
		f.size = info.Size()
		return nil
	}
	spool, err := os.CreateTemp("", "sluice-import-")
	if err != nil {
		return err
	}
	pipe := f.File
	defer pipe.Close()
	f.File = spool
	_ = os.Remove(spool.Name()) // only Windows refuses
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(spool, pipe)
		copied <- err
	}()
	select {
	case <-f.ctx.Done():
		return f.ctx.Err()
	case err = <-copied:
	}
	if err == nil {
		f.size, err = spool.Seek(0, io.SeekEnd)
	}
	return err
}

// Read goes on from where unpacked began.
func (f *file) Read(p []byte) (int, error) {
	if err := f.advance(f.done); err != nil {
		return 0, err
	}
	n, err := f.ReadAt(p, f.done)
	f.done += int64(n)
	return n, err
}

// advance reports progress, and returns an error once the import has been interrupted.
func (f *file) advance(done int64) error {
	if f.done = done; time.Since(f.reported) > time.Second/4 {
		f.reported = time.Now()
		f.options.Progress(fmt.Sprintf("%s: %d%%, %s", f.name, 100*done/max(f.size, 1), f.stage))
	}
	return f.ctx.Err()
}

func (f *file) startsWith(magic string) bool {
	start := make([]byte, len(magic))
	_, _ = f.ReadAt(start, 0) // a shorter file leaves zeros
	return string(start) == magic
}

// unpacked begins a reading of the file.
func (f *file) unpacked() (r io.Reader, err error) {
	f.done = 0
	// A decompressor must not see the file's own WriteTo or Seek.
	r = struct{ io.Reader }{f}
	switch {
	case f.startsWith("\x1f\x8b"):
		return gzip.NewReader(r)
	case !f.startsWith("\x28\xb5\x2f\xfd"):
		return r, nil
	case f.unzstd == nil:
		f.unzstd, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
		return f.unzstd, err
	}
	return f.unzstd, f.unzstd.Reset(r)
}

func unpackError(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the compressed file is cut short")
	}
	return err
}

// rows visits the rows of a file that is not ActivityWatch's. A row is valid during its visit.
func (f *file) rows(visit func(*row) error) error {
	if f.format == formatParquet {
		return f.parquetRows(visit)
	}
	text, err := f.text()
	switch {
	case err != nil:
	case f.format == formatJSON:
		err = f.jsonRows(text, visit)
	default:
		err = f.sheetRows(text, visit)
	}
	return unpackError(err)
}
