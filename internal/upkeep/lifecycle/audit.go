package lifecycle

import (
	"context"
	"strconv"
	"time"

	"sluice/internal/audit"
	"sluice/internal/job"
)

// unarchived returns the last file of the archive, and the closed day that is to follow it.
func (k *keeper) unarchived(ctx context.Context) (last audit.ArchivedDay, next time.Time, found bool, err error) {
	if last, err = k.Store.Audit.LastArchived(ctx); err != nil {
		return last, next, false, err
	}
	next, found, err = k.Store.Audit.NextClosedDay(ctx, last.Day.AddDate(0, 0, 1))
	return last, next, found, err
}

func (k *keeper) archiveDue(ctx context.Context) (due bool, err error) {
	if k.Archive != nil {
		_, _, due, err = k.unarchived(ctx)
	}
	return due, err
}

func (k *keeper) archive(ctx context.Context, a *job.Attempt) error {
	if k.Archive == nil {
		return nil // the setting has been taken away
	}
	var first time.Time
	for files := 0; ; files++ {
		last, day, found, err := k.unarchived(ctx)
		switch {
		case err != nil:
			return err
		case !found:
			// The checksum of the newest file vouches for all, so it goes in the log too.
			return conclude(a, map[string]string{"files": strconv.Itoa(files), "last": last.Name})
		case files == 0:
			first = day
		}
		a.Begin("Archiving "+day.Format(time.DateOnly), float64(int(100*day.Sub(first).Hours()/time.Since(first).Hours()))/100)
		added, err := k.Archive.Append(ctx, last, day, func(each func(audit.ArchiveEntry) error) error {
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
	firstKept := time.Now().UTC().Year() - k.AuditYears
	if k.Archive != nil {
		_, next, waiting, err := k.unarchived(ctx)
		if err != nil {
			return false, err
		}
		if waiting {
			firstKept = min(firstKept, next.Year())
		}
	}
	return k.Store.DB.ExpireAudit(ctx, firstKept)
}
