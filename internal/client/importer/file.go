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
	// headBytes is how much of a file decides its format. It is also the size of the readers' buffers.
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
	stage      string
	done       int64
	reported   time.Time
	zstdReader *zstd.Decoder

	format string
	// charset is nil for UTF-8.
	charset encoding.Encoding
	// notes tell the user how the file was read, and ignored lists its unknown columns.
	notes, ignored []string
	dialect
	// separator is a CSV file's.
	separator byte
	// trailingDefaults are the fields that follow the events of each JSON envelope, by its
	// number. The survey finds them, so that the second reading has them in time.
	trailingDefaults map[int][]cell
}

// openFile opens a path, and finds its format and encoding.
func openFile(ctx context.Context, path string, o *Options) (*file, error) {
	f := &file{File: os.Stdin, ctx: ctx, options: o, name: "standard input", stage: "checking", trailingDefaults: map[int][]cell{}}
	if path != "-" {
		opened, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		f.File, f.name = opened, path
	}
	err := f.makeRereadable()
	if err == nil {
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
	if f.zstdReader != nil {
		f.zstdReader.Close()
	}
	_ = f.File.Close()
}

// makeRereadable finds the size. It first copies a pipe to a file without a name, so that
// it can be read twice.
func (f *file) makeRereadable() error {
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

// Read reads on from f.done, which unpacked sets back to the start, and reports progress.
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
	f.done = done
	if time.Since(f.reported) > time.Second/4 {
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

// unpacked begins a reading of the file, through gzip or zstd if it is packed with one.
func (f *file) unpacked() (r io.Reader, err error) {
	f.done = 0
	// A decompressor must not see the file's own WriteTo or Seek.
	r = struct{ io.Reader }{f}
	const gzipMagic, zstdMagic = "\x1f\x8b", "\x28\xb5\x2f\xfd"
	switch {
	case f.startsWith(gzipMagic):
		return gzip.NewReader(r)
	case !f.startsWith(zstdMagic):
		return r, nil
	case f.zstdReader == nil:
		f.zstdReader, err = zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
		return f.zstdReader, err
	}
	return f.zstdReader, f.zstdReader.Reset(r)
}

// unpackError explains the error that a decompressor gives for a file that ends too soon.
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
	if err != nil {
		return unpackError(err)
	}
	if f.format == formatJSON {
		return unpackError(f.jsonRows(text, visit))
	}
	return unpackError(f.csvRows(text, visit))
}
