package lifecycle

import (
	"context"
	"math"
	"strconv"
	"time"

	"sluice/internal/audit"
	"sluice/internal/job"
)

// backlog is where the audit archive stands.
type backlog struct {
	// last is the archive's last file.
	last audit.ArchivedDay
	// next is the closed day that is to follow it, if waiting is set.
	next    time.Time
	waiting bool
}

// archiveBacklog finds nothing waiting if there is no archive.
func (k *keeper) archiveBacklog(ctx context.Context) (backlog, error) {
	if k.Archive == nil {
		return backlog{}, nil
	}
	last, err := k.Store.Audit.LastArchived(ctx)
	if err != nil {
		return backlog{}, err
	}
	next, waiting, err := k.Store.Audit.NextClosedDay(ctx, last.Day.AddDate(0, 0, 1))
	return backlog{last: last, next: next, waiting: waiting}, err
}

// archive is the job that adds a file to the archive for each closed day of the audit log.
func (k *keeper) archive(ctx context.Context, a *job.Attempt) error {
	if k.Archive == nil {
		return nil // the setting has been taken away
	}
	var first time.Time
	for files := 0; ; files++ {
		b, err := k.archiveBacklog(ctx)
		if err != nil {
			return err
		}
		if !b.waiting {
			// The checksum of the newest file vouches for all, so it goes in the log too.
			return auditCompletion(a, map[string]string{"files": strconv.Itoa(files), "last": b.last.Name})
		}
		day := b.next
		if files == 0 {
			first = day
		}
		hundredths := math.Trunc(100 * day.Sub(first).Hours() / time.Since(first).Hours())
		a.Begin("Archiving "+day.Format(time.DateOnly), hundredths/100)
		added, err := k.Archive.Append(ctx, b.last, day, func(each func(audit.ArchiveEntry) error) error {
			return k.Store.Audit.EachOn(ctx, day, each)
		})
		if err != nil {
			return err
		}
		if err := k.Store.Audit.AddArchived(ctx, added); err != nil {
			return err
		}
	}
}

// expireAudit drops each year whose every entry is old enough, and has been archived
// if there is an archive.
func (k *keeper) expireAudit(ctx context.Context) (found bool, err error) {
	b, err := k.archiveBacklog(ctx)
	if err != nil {
		return false, err
	}
	firstKept := time.Now().UTC().Year() - k.AuditYears
	if b.waiting {
		firstKept = min(firstKept, b.next.Year())
	}
	return k.Store.DB.ExpireAudit(ctx, firstKept)
}
