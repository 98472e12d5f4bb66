// Package archive keeps closed days of the audit log as a chain of files, in a
// folder or a bucket. It only ever adds files.
//
// A file is gzipped lines of JSON: a header, then the entries. Its name holds its
// place, its day and its SHA-256, and its header the name of the file before. So the
// last name vouches for every byte of the archive.
package archive

import (
	"bufio"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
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

var errChanged = errors.New("has been changed: its checksum is not the one in its name")

// check reads a file, and counts its entries. previous is the name that its header
// should hold, or "?" if that is unknown.
func (a *Archive) check(ctx context.Context, name, previous string) (entries int, err error) {
	file, want, ok := parseName(name)
	if !ok {
		return 0, errors.New("is not named as a file of the archive is")
	}
	content, err := a.place.get(ctx, name)
	if err != nil {
		return 0, fmt.Errorf("cannot be read: %w", err)
	}
	defer content.Close()
	sum := sha256.New()
	h, entries, decodeErr := decode(io.TeeReader(content, sum))
	if _, err := io.Copy(sum, content); err != nil {
		return 0, fmt.Errorf("cannot be read: %w", err)
	}
	switch {
	case hex.EncodeToString(sum.Sum(nil)) != want:
		return 0, errChanged
	case decodeErr != nil:
		return 0, fmt.Errorf("is not a file of the archive: %w", decodeErr)
	case h.Format > formatVersion:
		return 0, fmt.Errorf("has format %d, and this sluice reads up to %d", h.Format, formatVersion)
	case h.Place != file.Place || h.Day != file.Day.Format(time.DateOnly):
		return 0, fmt.Errorf("has been renamed: it is file %d, of %s", h.Place, h.Day)
	case previous != "?" && h.Previous != previous:
		return 0, fmt.Errorf("does not follow the file before it, which has been replaced: it follows %q", h.Previous)
	}
	return entries, nil
}

func decode(content io.Reader) (h header, entries int, err error) {
	plain, err := gzip.NewReader(content)
	if err != nil {
		return h, 0, err
	}
	lines := json.NewDecoder(bufio.NewReader(plain))
	for err = lines.Decode(&h); err == nil; entries++ {
		err = lines.Decode(new(json.RawMessage))
	}
	if errors.Is(err, io.EOF) && entries > 0 {
		return h, entries - 1, nil
	}
	return h, 0, err
}

// Report is what Verify found.
type Report struct {
	Files, Entries int
	Last           string
	// Faults has a line for each file that is changed or missing.
	Faults []string
}

// Verify reads every file. known is the name of one that the archive has had, or "".
// Files after it that are missing, or all rewritten, cannot be noticed.
func (a *Archive) Verify(ctx context.Context, known string) (r Report, err error) {
	names, err := a.place.list(ctx, "audit-")
	if err != nil {
		return r, fmt.Errorf("list the audit archive: %w", err)
	}
	var last audit.ArchivedDay
	for _, name := range names {
		file, _, ok := parseName(name)
		previous := last.Name
		switch {
		case !ok:
			file = last
		case file.Place == last.Place:
			r.Faults, previous = append(r.Faults, fmt.Sprintf("%s has the same place as %s", name, last.Name)), "?"
		case file.Place > last.Place+1:
			r.Faults, previous = append(r.Faults, missing(last.Place+1, file.Place-1)), "?"
		}
		entries, err := a.check(ctx, name, previous)
		if ctx.Err() != nil {
			return r, ctx.Err()
		}
		if err != nil {
			r.Faults = append(r.Faults, name+" "+err.Error())
		}
		if name == known {
			known = ""
		}
		last, r.Files, r.Entries, r.Last = file, r.Files+1, r.Entries+entries, file.Name
	}
	if file, _, _ := parseName(known); file.Place > last.Place {
		r.Faults = append(r.Faults, missing(last.Place+1, file.Place))
	} else if known != "" {
		r.Faults = append(r.Faults, known+" was written, and has been replaced or removed")
	}
	return r, nil
}

func missing(first, last int) string {
	if first == last {
		return fmt.Sprintf("file %d is missing", first)
	}
	return fmt.Sprintf("files %d to %d are missing", first, last)
}
