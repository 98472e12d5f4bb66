package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize/english"

	"sluice/internal/store/engine"
	"sluice/internal/tenant"
	"sluice/internal/upkeep/archive"
)

type auditCommand struct {
	Verify auditVerifyCommand `cmd:"" help:"Find any file of the audit archive that is changed or missing."`
}

type auditVerifyCommand struct {
	postgresFlags
	AuditArchive string  `help:"The archive's folder, or s3://BUCKET/PREFIX." required:"" placeholder:"PLACE"`
	Last         string  `help:"The name of a file that was once the last, if you have noted one. Postgres is then not asked." placeholder:"NAME"`
	S3           s3Flags `embed:"" prefix:"s3-" group:"S3"`
}

func (c *auditVerifyCommand) Run(ctx context.Context) error {
	place, err := c.S3.locate("--audit-archive", c.AuditArchive)
	if err != nil {
		return err
	}
	files, err := archive.Open(*place, false)
	if err != nil {
		return err
	}
	// Each file vouches for the one before it, so nothing in the archive vouches for
	// the last. Its name has to come from the operator or from Postgres.
	last := c.Last
	askPostgres := last == "" && (c.PostgresURL != "" || engine.HasData(c.Data))
	if askPostgres {
		err = c.withStore(ctx, func(store *tenant.Store) error {
			file, err := store.Audit.LastArchived(ctx)
			last = file.Name
			return err
		})
		if err != nil {
			return err
		}
	}
	r, err := files.Verify(ctx, last)
	if err != nil {
		return interrupted(ctx, "the archive was not verified", err)
	}
	for _, fault := range r.Faults {
		fmt.Println(fault)
	}
	switch {
	case len(r.Faults) > 0:
		return errors.New("the audit archive is not whole: " + english.Plural(len(r.Faults), "fault", ""))
	case r.Files == 0:
		return fmt.Errorf("there is no file of an audit archive at %s", place)
	}
	fmt.Printf("The chain is whole: %s with %s. The last is\n%s\n",
		english.Plural(r.Files, "file", ""), english.Plural(r.Entries, "entry", "entries"), r.Last)
	if c.Last == "" && !askPostgres {
		fmt.Println("Files missing after it would not be noticed: give --data, --postgres-url or --last.")
	}
	return nil
}
