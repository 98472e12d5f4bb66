package query

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/job"
	"sluice/internal/lib/guard"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const (
	// Each download holds a chunk in memory.
	maxDownloads, maxOrgDownloads = 64, 24
	// downloadStall is how long a client may go without reading.
	downloadStall = time.Minute
)

// exportOutput says whose data a file holds.
type exportOutput struct {
	Everyone bool     `json:"everyone"`
	Users    []uint32 `json:"users"`
}

// ExportFile is a completed export's content.
type ExportFile struct {
	Name, ContentType string
	Size              int64
	body              download
}

// Open checks that the caller may still read all that a completed export holds,
// and audits the download. The caller must then Send the file.
func (e *Exports) Open(ctx context.Context, scope *tenant.Scope, id string) (*ExportFile, error) {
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
	d := report.detail
	if x.UserID != "" || x.TeamID != "" {
		d = personal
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
	return &ExportFile{x.FileName, format.ContentType, j.Bytes, download{content: e.store.Jobs.OpenFile(j), release: release}}, nil
}

// stillReadable compares whom the file covers with whom the caller may see now.
func (e *Exports) stillReadable(ctx context.Context, scope *tenant.Scope, j *job.Job, d detail) error {
	var covered exportOutput
	if err := json.Unmarshal(j.Output, &covered); err != nil {
		return fmt.Errorf("read export %s: %w", j.ID, err)
	}
	now, err := e.reads.view(ctx, scope, Filter{}, d)
	if err != nil || now.rows.Everyone {
		return err
	}
	visible := slices.Sorted(slices.Values(now.rows.Users))
	hidden := func(user uint32) bool {
		_, found := slices.BinarySearch(visible, user)
		return !found
	}
	if covered.Everyone || slices.ContainsFunc(covered.Users, hidden) {
		return forbidden("this export covers people whom your role may no longer read; ask for a new one")
	}
	return nil
}

// Send makes the file the reply to req. It is streamed once the handler has returned.
func (f *ExportFile) Send(req *fasthttp.RequestCtx) {
	req.SetContentType(f.ContentType)
	req.Response.Header.Set(fasthttp.HeaderContentDisposition, `attachment; filename="`+f.Name+`"`)
	req.Response.Header.Set(fasthttp.HeaderXContentTypeOptions, "nosniff")
	req.Response.Header.Set(fasthttp.HeaderCacheControl, "no-store")
	f.body.conn = req.Conn()
	req.SetBodyStream(&f.body, int(f.Size))
}

// download is the body of a reply. The server closes it, however the reply ends.
type download struct {
	content io.Reader
	conn    net.Conn
	release func()
}

// Read moves the write deadline on, since the server's covers a whole reply.
func (d *download) Read(p []byte) (n int, err error) {
	if err := d.conn.SetWriteDeadline(time.Now().Add(downloadStall)); err != nil {
		return 0, err
	}
	err = guard.Run(func() (err error) {
		n, err = d.content.Read(p)
		return err
	})
	return n, err
}

func (d *download) Close() error {
	d.release()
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
