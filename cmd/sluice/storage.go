package main

import (
	"cmp"
	"errors"
	"fmt"

	"sluice/internal/store/location"
	"sluice/internal/store/warehouse"
	"sluice/internal/upkeep/archive"
	"sluice/internal/upkeep/lifecycle"
)

// Their variables are named here, as kong would make SLUICE_S_3_… of them.
type s3Flags struct {
	Endpoint  string `help:"The server of s3:// places. The default is Amazon's." placeholder:"URL" env:"SLUICE_S3_ENDPOINT"`
	Region    string `help:"Its region. The default is us-east-1." placeholder:"NAME" env:"SLUICE_S3_REGION"`
	AccessKey string `help:"The key's id." placeholder:"ID" env:"SLUICE_S3_ACCESS_KEY"`
	SecretKey string `help:"The key's secret. Prefer the variable to the flag." placeholder:"SECRET" env:"SLUICE_S3_SECRET_KEY"`
}

// locate is nil for a flag that was not given.
func (f s3Flags) locate(flag, value string) (*location.Location, error) {
	if value == "" {
		return nil, nil
	}
	l, err := location.Parse(value, location.S3(f))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return &l, nil
}

type coldFlags struct {
	ColdStorage string  `help:"Where the embedded ClickHouse moves old events: a folder, or s3://BUCKET/PREFIX." placeholder:"PLACE"`
	S3          s3Flags `embed:"" prefix:"s3-"`
}

func (f coldFlags) cold() (*location.Location, error) {
	return f.S3.locate("--cold-storage", f.ColdStorage)
}

// storageFlags are the aggregator's.
type storageFlags struct {
	HotDays  int `help:"The age at which events are compressed harder." default:"90" placeholder:"DAYS"`
	ColdDays int `help:"The age at which they move to cold storage, if there is any." default:"730" placeholder:"DAYS"`
	coldFlags
	ClickhouseStoragePolicy string `help:"For an external ClickHouse: a storage policy with a volume named cold." placeholder:"NAME"`
	AuditRetentionYears     int    `help:"How long the audit log is kept." default:"7" placeholder:"YEARS"`
	AuditArchive            string `help:"Where to write each closed day of the audit log: a folder, or s3://BUCKET/PREFIX." placeholder:"PLACE"`
	AuditArchiveDetails     bool   `help:"Archive names, addresses and details too. Erasure cannot reach them there."`
}

func (f storageFlags) check(externalClickHouse bool) error {
	within := func(flag string, value, least, most int) error {
		if value < least || value > most {
			return fmt.Errorf("%s is %d; it must be from %d to %d", flag, value, least, most)
		}
		return nil
	}
	if f.ColdStorage != "" && externalClickHouse {
		return errors.New("--cold-storage is for the embedded ClickHouse; give an external one the volume in its own configuration, and name it with --clickhouse-storage-policy")
	}
	_, coldErr := f.cold()
	_, archiveErr := f.S3.locate("--audit-archive", f.AuditArchive)
	return cmp.Or(within("--hot-days", f.HotDays, 1, 20_000), within("--cold-days", f.ColdDays, 1, 20_000),
		within("--audit-retention-years", f.AuditRetentionYears, 1, 100), coldErr, archiveErr)
}

// upkeep describes the background jobs. policy is the embedded ClickHouse's, if any.
func (f storageFlags) upkeep(b *backends, policy string) (c lifecycle.Config, err error) {
	c = lifecycle.Config{
		Store: b.store, Warehouse: b.warehouse, AuditYears: f.AuditRetentionYears,
		Tiers: warehouse.Tiers{Policy: cmp.Or(f.ClickhouseStoragePolicy, policy), HotDays: f.HotDays, ColdDays: f.ColdDays},
	}
	place, err := f.S3.locate("--audit-archive", f.AuditArchive)
	if place != nil {
		c.Archive, err = archive.Open(*place, f.AuditArchiveDetails)
	}
	return c, err
}
