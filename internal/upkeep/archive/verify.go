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
	"slices"
	"time"

	"sluice/internal/audit"
)

// anyPrevious stands for the name of the file before, where that is not known.
const anyPrevious = "?"

// check reads a file, and counts its entries. previous is the name that its header
// should hold. An error's text is meant to follow the file's name.
func (a *Archive) check(ctx context.Context, name, previous string) (entries int, err error) {
	file, want, ok := parseName(name)
	if !ok {
		return 0, errors.New("is not named as a file of the archive is")
	}
	content, err := a.files.get(ctx, name)
	if err != nil {
		return 0, fmt.Errorf("cannot be read: %w", err)
	}
	defer content.Close()
	sum := sha256.New()
	h, entries, decodeErr := decode(io.TeeReader(content, sum))
	// The checksum covers whatever decode left unread too.
	if _, err := io.Copy(sum, content); err != nil {
		return 0, fmt.Errorf("cannot be read: %w", err)
	}
	switch {
	case hex.EncodeToString(sum.Sum(nil)) != want:
		return 0, errors.New("has been changed: its checksum is not the one in its name")
	case decodeErr != nil:
		return 0, fmt.Errorf("is not a file of the archive: %w", decodeErr)
	case h.Format > formatVersion:
		return 0, fmt.Errorf("has format %d, and this sluice reads up to %d", h.Format, formatVersion)
	case h.Place != file.Place || h.Day != file.Day.Format(time.DateOnly):
		return 0, fmt.Errorf("has been renamed: it is file %d, of %s", h.Place, h.Day)
	case previous != anyPrevious && h.Previous != previous:
		return 0, fmt.Errorf("does not follow the file before it, which has been replaced: it follows %q", h.Previous)
	}
	return entries, nil
}

// decode reads a file's header, and counts the entries after it.
func decode(content io.Reader) (h header, entries int, err error) {
	plain, err := gzip.NewReader(content)
	if err != nil {
		return h, 0, err
	}
	lines := json.NewDecoder(bufio.NewReader(plain))
	if err := lines.Decode(&h); err != nil {
		return h, 0, err
	}
	for {
		err := lines.Decode(new(json.RawMessage))
		if errors.Is(err, io.EOF) {
			return h, entries, nil
		}
		if err != nil {
			return h, 0, err
		}
		entries++
	}
}

// Report is what Verify found.
type Report struct {
	Files, Entries int
	Last           string
	// Faults has a line for each file that is changed or missing.
	Faults []string
}

// Verify reads every file, and checks that each follows the one before.
//
// A chain that has lost its end, or whose end has been rewritten, still looks whole. So
// known, unless it is "", names a file that the archive is known to have had. Such a
// change is then noticed up to that file, but not after it.
func (a *Archive) Verify(ctx context.Context, known string) (Report, error) {
	var r Report
	names, err := a.files.list(ctx, "audit-")
	if err != nil {
		return r, fmt.Errorf("list the audit archive: %w", err)
	}
	var last audit.ArchivedDay
	for _, name := range names {
		file, _, ok := parseName(name)
		previous := last.Name
		switch {
		case !ok:
			file = last // check reports the name, which takes no place in the chain
		case file.Place == last.Place:
			r.Faults = append(r.Faults, fmt.Sprintf("%s has the same place as %s", name, last.Name))
			previous = anyPrevious
		case file.Place > last.Place+1:
			r.Faults = append(r.Faults, missing(last.Place+1, file.Place-1))
			previous = anyPrevious
		}
		entries, err := a.check(ctx, name, previous)
		if ctx.Err() != nil {
			return r, ctx.Err()
		}
		if err != nil {
			r.Faults = append(r.Faults, name+" "+err.Error())
		}
		r.Files++
		r.Entries += entries
		r.Last = file.Name
		last = file
	}
	if known == "" || slices.Contains(names, known) {
		return r, nil
	}
	if file, _, _ := parseName(known); file.Place > last.Place {
		r.Faults = append(r.Faults, missing(last.Place+1, file.Place))
	} else {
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
