// Package archive keeps closed days of the audit log as a chain of files, in a
// folder or a bucket. It only ever adds files.
//
// A file is gzipped lines of JSON: a header, then the entries. Its name holds its place in
// the chain, its day and its SHA-256. Its header holds the name of the file before. So the
// last name vouches for every byte of the archive.
package archive

import (
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"time"

	"sluice/internal/audit"
	"sluice/internal/store/location"
)

const formatVersion = 1

type header struct {
	Format   int    `json:"format"`
	Place    int    `json:"place"`
	Day      string `json:"day"`
	Previous string `json:"previous"`
}

var fileName = regexp.MustCompile(`^audit-(\d{6})-(\d{4}-\d\d-\d\d)-([0-9a-f]{64})\.jsonl\.gz$`)

// parseName reads the name of one of an archive's files, and reports whether it is one.
func parseName(name string) (file audit.ArchivedDay, sum string, ok bool) {
	m := fileName.FindStringSubmatch(name)
	if m == nil {
		return audit.ArchivedDay{}, "", false
	}
	place, _ := strconv.Atoi(m[1]) // it is digits
	day, err := time.Parse(time.DateOnly, m[2])
	return audit.ArchivedDay{Place: place, Day: day, Name: name}, m[3], err == nil
}

// Archive is the files at one location.
type Archive struct {
	files storage
	// details says that entries are written with their names and addresses.
	details bool
}

// Open does not touch the location yet.
func Open(l location.Location, details bool) (*Archive, error) {
	files, err := storageAt(l)
	return &Archive{files: files, details: details}, err
}

// Entries hands each of a day's entries to each, in their order.
type Entries func(each func(audit.ArchiveEntry) error) error

// Append adds a day's entries after the last file. If a file follows that one
// already, as after a crash or a restore, it is returned instead.
func (a *Archive) Append(ctx context.Context, last audit.ArchivedDay, day time.Time, entries Entries) (audit.ArchivedDay, error) {
	next := audit.ArchivedDay{Place: last.Place + 1, Day: day}
	prefix := fmt.Sprintf("audit-%06d-", next.Place)
	names, err := a.files.list(ctx, prefix)
	if err != nil {
		return next, fmt.Errorf("list the audit archive: %w", err)
	}
	if len(names) > 0 {
		found, _, _ := parseName(names[0])
		if _, err := a.check(ctx, names[0], last.Name); err != nil {
			return next, fmt.Errorf("the audit archive has a file that cannot be continued; see sluice audit verify: %s %w", names[0], err)
		}
		return found, nil
	}

	// The name needs the checksum, so the content goes to a temporary file first. That is
	// unlinked at once, so that no crash leaves it behind.
	temp, err := os.CreateTemp("", "sluice-audit-")
	if err != nil {
		return next, err
	}
	defer temp.Close()
	if err := os.Remove(temp.Name()); err != nil {
		return next, err
	}
	sum := sha256.New()
	h := header{Format: formatVersion, Place: next.Place, Day: day.Format(time.DateOnly), Previous: last.Name}
	if err := a.write(io.MultiWriter(temp, sum), h, entries); err != nil {
		return next, err
	}
	next.Name = fmt.Sprintf("%s%s-%x.jsonl.gz", prefix, h.Day, sum.Sum(nil))
	size, err := temp.Seek(0, io.SeekCurrent)
	if err == nil {
		err = a.files.put(ctx, next.Name, io.NewSectionReader(temp, 0, size), size)
	}
	if err != nil {
		return next, fmt.Errorf("write to the audit archive: %w", err)
	}
	return next, nil
}

func (a *Archive) write(w io.Writer, h header, entries Entries) error {
	packed := gzip.NewWriter(w)
	lines := json.NewEncoder(packed)
	if err := lines.Encode(h); err != nil {
		return err
	}
	err := entries(func(e audit.ArchiveEntry) error {
		e.Timestamp = e.Timestamp.UTC()
		if !a.details {
			e.Email = ""
			e.Name = ""
			e.Address = ""
			e.Details = nil
		}
		return lines.Encode(e)
	})
	return errors.Join(err, packed.Close())
}
