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
func (s *Service) Open(ctx context.Context, scope *tenant.Scope, id string) (*File, error) {
	j, err := s.findJob(ctx, scope, id)
	if err != nil {
		return nil, err
	}
	x, err := exportOf(j)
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
	file := &File{Name: x.FileName, ContentType: format.ContentType, Size: j.Bytes}
	if report == everythingReport {
		file.ContentType = "application/zip"
		_, err = s.holding(ctx, scope, x.ExportRequest)
	} else {
		// The totals of one person or one team tell of those people.
		anonymous := report.anonymous && x.UserID == "" && x.TeamID == ""
		err = s.checkStillReadable(ctx, scope, j, anonymous)
	}
	if err != nil {
		return nil, err
	}
	file.release, err = s.downloads.take(j.Org)
	if err != nil {
		return nil, err
	}
	if err := s.store.Jobs.AuditDownload(ctx, scope.Actor(), j, x.auditDetails()); err != nil {
		file.release()
		return nil, err
	}
	file.Reader = s.store.Jobs.OpenFile(j)
	return file, nil
}

// checkStillReadable compares whom a job's file covers with whom the caller may see now.
func (s *Service) checkStillReadable(ctx context.Context, scope *tenant.Scope, j *job.Job, anonymous bool) error {
	var covered jobOutput
	if err := json.Unmarshal(j.Output, &covered); err != nil {
		return fmt.Errorf("read export %s: %w", j.ID, err)
	}
	now, err := s.view(ctx, scope, Request{}, anonymous)
	if err != nil || now.Rows.Everyone {
		return err
	}
	visible := slices.Sorted(slices.Values(now.Rows.Users))
	isHidden := func(user uint32) bool {
		_, found := slices.BinarySearch(visible, user)
		return !found
	}
	if covered.Everyone || slices.ContainsFunc(covered.Users, isHidden) {
		return refusal.New(refusal.Forbidden, "forbidden", "this export covers people whom your role may no longer read; ask for a new one")
	}
	return nil
}

// Each download holds a chunk of its file in memory, so their number is bounded. One
// organization cannot take them all.
const (
	maxDownloads    = 64
	maxOrgDownloads = 24
)

// downloadSlots counts this process's downloads. Its zero value has none.
type downloadSlots struct {
	mu    sync.Mutex
	all   int
	byOrg map[uint32]int
}

// take counts a download until release is called. It never waits.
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
		s.byOrg[org]--
		if s.byOrg[org] == 0 {
			delete(s.byOrg, org)
		}
	}), nil
}
