// Package importer loads history from files, through the route that agents use.
//
// It reads each file twice. The first reading is the survey (survey.go). It settles what
// a single row cannot tell, such as whether the day or the month comes first, so that
// every question is asked before anything is sent. The second reading converts each row
// to events (convert.go), and sends them in batches (deliver.go). In both, the reader of
// the file's format (csv.go, json.go or parquet.go) gives rows of the same kind (row.go).
//
// A bad row costs no other row. A row always gives the same events, which is why
// importing it again changes nothing.
package importer

import (
	"context"
	"fmt"
	"io"
	"time"

	"sluice/internal/client/activitywatch"
	"sluice/internal/client/sender"
)

// Options say how to read files, and where to send their events. What is left
// empty is detected.
type Options struct {
	Server sender.Client
	// DryRun sends nothing. Print, if set, gets each event as a line.
	DryRun bool
	Print  io.Writer
	// Patience is how long to go on trying a server that cannot take events.
	Patience time.Duration

	// User is whose the events are that name nobody.
	User string
	// Zone is that of times without an offset.
	Zone *time.Location
	// Titles keeps the window titles of an ActivityWatch export.
	Titles bool
	// These hold the values of the flags of the same names.
	Encoding, DateOrder, Decimal, DurationUnit, Rows string

	// Ask returns the answer to a question. If it is nil, a question is an error.
	Ask func(question string) (string, error)
	// Progress is told where the import stands, and Problem of each rejected row
	// and of the first warning of each kind.
	Progress, Problem func(string)
}

// Run imports files, of which "-" is standard input. After an error it returns
// the results so far.
func Run(ctx context.Context, paths []string, o Options) (results []*Result, err error) {
	var files, exports []*file
	for _, path := range paths {
		f, err := openFile(ctx, path, &o)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		if f.format == formatActivityWatch {
			exports = append(exports, f)
			continue
		}
		if err := f.survey(); err != nil {
			return nil, fmt.Errorf("%s: %w", f.name, err)
		}
		files = append(files, f)
	}
	to := &delivery{ctx: ctx, Options: &o}
	for _, f := range files {
		results = append(results, to.begin(f))
		if err := f.load(to); err != nil {
			return results, fmt.Errorf("%s: %w", f.name, err)
		}
	}
	if len(exports) > 0 {
		results = append(results, to.begin(exports...))
		if err := loadActivityWatch(exports, to); err != nil {
			return results, fmt.Errorf("%s: %w", to.result.Name, err)
		}
	}
	return results, nil
}

// load converts and sends the rows of a file that has been surveyed.
func (f *file) load(to *delivery) error {
	err := f.rows(func(r *row) error {
		events, err := f.convert(r, to.warn)
		if err != nil {
			to.reject(r.line, err.Error())
			return nil
		}
		return to.add(r.line, events...)
	})
	if err != nil {
		return err
	}
	return to.flush()
}

// loadActivityWatch converts all exports together, since each may hold one bucket.
func loadActivityWatch(files []*file, to *delivery) error {
	var texts []io.Reader
	for _, f := range files {
		text, err := f.text()
		if err != nil {
			return err
		}
		texts = append(texts, text)
	}
	options := activitywatch.ExportOptions{Titles: to.Titles, Skipped: func(err error) { to.reject(0, err.Error()) }}
	err := activitywatch.ConvertExport(io.MultiReader(texts...), options, func(event []byte) error {
		if to.User != "" {
			reopened := object(event[:len(event)-1])
			event = reopened.with("userId", to.User).close()
		}
		return to.add(0, event)
	})
	if err != nil {
		return err
	}
	return to.flush()
}
