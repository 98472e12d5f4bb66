package export

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"sync"

	"sluice/internal/job"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const (
	// Each download holds a chunk in memory.
	maxDownloads, maxOrgDownloads = 64, 24
)

// exportOutput says whose data a file holds.
type exportOutput struct {
	Everyone bool     `json:"everyone"`
	Users    []uint32 `json:"users"`
}

// File is a completed export's content. It counts as a download until it is closed.
type File struct {
	Name, ContentType string
	Size              int64
	io.Reader
	release func()
}

// Close ends the download. It may be called more than once.
func (f *File) Close() error {
	f.release()
	return nil
}

// Open checks that the caller may still read all that a completed export holds,
// and audits the download. The caller must close the file.
func (e *Service) Open(ctx context.Context, scope *tenant.Scope, id string) (*File, error) {
	j, x, err := e.find(ctx, scope, id)
	if err != nil {
		return nil, err
	}
	if j.Status != job.Completed {
		return nil, refusal.New(refusal.Conflict, "not_completed", "this export has no file, as its status is %s", j.Status)
	}
	report, format, err := x.choices()
	if err != nil {
		return nil, err
	}
	d := report.anonymous
	if x.UserID != "" || x.TeamID != "" {
		d = false
	}
	if report == &everythingExport {
		format.ContentType = "application/zip"
		_, err = e.holding(ctx, scope, x.ExportRequest)
	} else {
		err = e.stillReadable(ctx, scope, j, d)
	}
	if err != nil {
		return nil, err
	}
	release, err := e.downloads.take(j.Org)
	if err != nil {
		return nil, err
	}
	if err := e.store.Jobs.AuditDownload(ctx, scope.Actor(), j, x.details()); err != nil {
		release()
		return nil, err
	}
	return &File{x.FileName, format.ContentType, j.Bytes, e.store.Jobs.OpenFile(j), release}, nil
}

// stillReadable compares whom the file covers with whom the caller may see now.
func (e *Service) stillReadable(ctx context.Context, scope *tenant.Scope, j *job.Job, d bool) error {
	var covered exportOutput
	if err := json.Unmarshal(j.Output, &covered); err != nil {
		return fmt.Errorf("read export %s: %w", j.ID, err)
	}
	now, err := e.view(ctx, scope, Request{}, d)
	if err != nil || now.Rows.Everyone {
		return err
	}
	visible := slices.Sorted(slices.Values(now.Rows.Users))
	hidden := func(user uint32) bool {
		_, found := slices.BinarySearch(visible, user)
		return !found
	}
	if covered.Everyone || slices.ContainsFunc(covered.Users, hidden) {
		return refusal.New(refusal.Forbidden, "forbidden", "this export covers people whom your role may no longer read; ask for a new one")
	}
	return nil
}

// downloadSlots counts this process's downloads.
type downloadSlots struct {
	mu    sync.Mutex
	all   int
	byOrg map[uint32]int
}

func (s *downloadSlots) take(org uint32) (release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.all >= maxDownloads || s.byOrg[org] >= maxOrgDownloads {
		return nil, refusal.New(refusal.TooMany, "too_many_downloads",
			"this server sends at most %d files at once, and %d to one organization; try again shortly", maxDownloads, maxOrgDownloads)
	}
	if s.byOrg == nil {
		s.byOrg = map[uint32]int{}
	}
	s.all++
	s.byOrg[org]++
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.all--
		if s.byOrg[org]--; s.byOrg[org] == 0 {
			delete(s.byOrg, org)
		}
	}), nil
}
