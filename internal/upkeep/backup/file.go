package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"github.com/klauspost/compress/zstd"

	"sluice/internal/store/location"
)

// A backup is a line that names its format, a Zstandard stream of records, and the
// SHA-256 of those two. A record is a section's name and some of its content, each
// after its length as a uvarint. A section is a run of records with one name.
const (
	formatVersion = 1
	magic         = "Sluice backup, format %d\n"
	// maxRecord keeps a damaged length from taking all the memory.
	maxRecord = 1 << 30
)

// CheckReplaceable refuses a path that holds anything but an earlier backup.
func CheckReplaceable(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; name the file to write", path)
	}
	return location.CheckReplaceable(path, "a backup of Sluice", firstLine)
}

var firstLine = regexp.MustCompile("^" + strings.Replace(magic, "%d", `\d+`, 1))

type writer struct {
	records *zstd.Encoder
}

// writeFile writes the first line, the records that fill puts, and the checksum.
func writeFile(out io.Writer, fill func(writer) error) error {
	sum := sha256.New()
	summed := io.MultiWriter(out, sum)
	if _, err := fmt.Fprintf(summed, magic, formatVersion); err != nil {
		return err
	}
	records, err := zstd.NewWriter(summed, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	if err != nil {
		return err
	}
	err = fill(writer{records: records})
	if err := errors.Join(err, records.Close()); err != nil {
		return err
	}
	_, err = out.Write(sum.Sum(nil))
	return err
}

// put writes one record.
func (w writer) put(section string, content []byte) error {
	head := binary.AppendUvarint(nil, uint64(len(section)))
	head = append(head, section...)
	head = binary.AppendUvarint(head, uint64(len(content)))
	if _, err := w.records.Write(head); err != nil {
		return err
	}
	_, err := w.records.Write(content)
	return err
}

func putJSON[T any](w writer, section string, v T) error {
	text, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return w.put(section, text)
}

// sectionWriter makes a record of each write.
type sectionWriter struct {
	writer
	section string
}

func (s sectionWriter) Write(p []byte) (int, error) { return len(p), s.put(s.section, p) }

type reader struct {
	records *bufio.Reader
	// section is that of the next record, or "" at the end.
	section string
	content []byte
	// stored is the part of the file that holds the records.
	stored *io.SectionReader
}

// openFile reads all of f, and refuses it unless it is whole.
func openFile(f *os.File) (*reader, error) {
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	// A first line that cannot be read fails the check below.
	line, _ := bufio.NewReader(io.NewSectionReader(f, 0, 64)).ReadString('\n')
	var version int
	if _, err := fmt.Sscanf(line, magic, &version); err != nil || line != fmt.Sprintf(magic, version) {
		return nil, fmt.Errorf("%s is not a backup of Sluice, or its start is damaged", f.Name())
	}
	if version > formatVersion {
		return nil, fmt.Errorf("%s has format %d, and this sluice reads up to %d; restore it with a newer one", f.Name(), version, formatVersion)
	}
	end := max(info.Size()-sha256.Size, 0)
	sum := sha256.New()
	if _, err := io.Copy(sum, io.NewSectionReader(f, 0, end)); err != nil {
		return nil, err
	}
	want := make([]byte, sha256.Size)
	if _, err := f.ReadAt(want, end); err != nil || !bytes.Equal(sum.Sum(nil), want) {
		return nil, fmt.Errorf("%s is truncated or damaged: its checksum does not match", f.Name())
	}
	r := &reader{stored: io.NewSectionReader(f, int64(len(line)), end-int64(len(line)))}
	records, err := zstd.NewReader(r.stored, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	r.records = bufio.NewReader(records)
	return r, r.advance()
}

// progress runs from 0 to 1.
func (r *reader) progress() float64 {
	at, _ := r.stored.Seek(0, io.SeekCurrent) // it cannot fail
	return float64(at) / float64(r.stored.Size())
}

// field reads a length and then so many bytes, into buf if they fit.
func (r *reader) field(buf []byte) ([]byte, error) {
	n, err := binary.ReadUvarint(r.records)
	if err != nil {
		return nil, err
	}
	if n > maxRecord {
		return nil, fmt.Errorf("a record claims %d bytes", n)
	}
	buf = append(buf[:0], make([]byte, n)...)
	_, err = io.ReadFull(r.records, buf)
	return buf, err
}

// advance reads the section of the next record.
func (r *reader) advance() error {
	name, err := r.field(nil)
	r.section = string(name)
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// next returns a section's next record, which is good until the call after, or io.EOF.
func (r *reader) next(section string) ([]byte, error) {
	if r.section != section {
		return nil, io.EOF
	}
	content, err := r.field(r.content)
	if err == nil {
		r.content = content
		err = r.advance()
	}
	if err != nil { // not wrapped, as io.EOF would pass for the section's end
		return nil, errors.New("read the backup: " + err.Error())
	}
	return r.content, nil
}

func nextJSON[T any](r *reader, section string) (v T, err error) {
	text, err := r.next(section)
	if err == nil {
		err = json.Unmarshal(text, &v)
	}
	if err != nil {
		return v, fmt.Errorf("read the backup's %s: %w", section, err)
	}
	return v, nil
}

// sectionReader joins a section's records.
type sectionReader struct {
	*reader
	name   string
	unread []byte
}

func (s *sectionReader) Read(p []byte) (n int, err error) {
	for len(s.unread) == 0 && err == nil {
		s.unread, err = s.next(s.name)
	}
	n = copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, err
}
