// Package archive keeps closed days of the audit log as a chain of files, in a
// folder or a bucket. It only ever adds files.
//
// A file is gzipped lines of JSON: a header, then the entries. Its name holds its
// place, its day and its SHA-256, and its header the name of the file before. So the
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

// parseName reports whether a name is that of one of an archive's files.
func parseName(name string) (file audit.ArchivedDay, sum string, ok bool) {
	m := fileName.FindStringSubmatch(name)
	if m == nil {
		return file, "", false
	}
	place, _ := strconv.Atoi(m[1]) // it is digits
	day, err := time.Parse(time.DateOnly, m[2])
	return audit.ArchivedDay{Place: place, Day: day, Name: name}, m[3], err == nil
}

// Archive is the files at one location.
type Archive struct {
	place place
	// details says that entries are written with their names and addresses.
	details bool
}

// Open does not touch the location yet.
func Open(l location.Location, details bool) (*Archive, error) {
	p, err := placeAt(l)
	return &Archive{p, details}, err
}

// Append adds a day's entries after the last file. If a file follows that one
// already, as after a crash or a restore, it is returned instead.
func (a *Archive) Append(ctx context.Context, last audit.ArchivedDay, day time.Time, entries func(each func(audit.ArchiveEntry) error) error) (audit.ArchivedDay, error) {
	next := audit.ArchivedDay{Place: last.Place + 1, Day: day}
	prefix := fmt.Sprintf("audit-%06d-", next.Place)
	names, err := a.place.list(ctx, prefix)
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

	// The name needs the checksum, so the file is made aside. Unlinked, it outlives no crash.
	aside, err := os.CreateTemp("", "sluice-audit-")
	if err != nil {
		return next, err
	}
	defer aside.Close()
	if err := os.Remove(aside.Name()); err != nil {
		return next, err
	}
	sum := sha256.New()
	if err := a.write(io.MultiWriter(aside, sum), header{formatVersion, next.Place, day.Format(time.DateOnly), last.Name}, entries); err != nil {
		return next, err
	}
	next.Name = fmt.Sprintf("%s%s-%x.jsonl.gz", prefix, day.Format(time.DateOnly), sum.Sum(nil))
	size, err := aside.Seek(0, io.SeekCurrent)
	if err == nil {
		err = a.place.put(ctx, next.Name, io.NewSectionReader(aside, 0, size), size)
	}
	if err != nil {
		return next, fmt.Errorf("write to the audit archive: %w", err)
	}
	return next, nil
}

func (a *Archive) write(w io.Writer, h header, entries func(each func(audit.ArchiveEntry) error) error) error {
	packed := gzip.NewWriter(w)
	lines := json.NewEncoder(packed)
	if err := lines.Encode(h); err != nil {
		return err
	}
	err := entries(func(e audit.ArchiveEntry) error {
		if e.Timestamp = e.Timestamp.UTC(); !a.details {
			e.Email, e.Name, e.Address, e.Details = "", "", "", nil
		}
		return lines.Encode(e)
	})
	return errors.Join(err, packed.Close())
}
