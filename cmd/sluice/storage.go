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

// s3Flags name their own variables, because kong would call them SLUICE_S_3_….
type s3Flags struct {
	Endpoint  string `help:"The server of s3:// places. The default is Amazon's." placeholder:"URL" env:"SLUICE_S3_ENDPOINT"`
	Region    string `help:"Its region. The default is us-east-1." placeholder:"NAME" env:"SLUICE_S3_REGION"`
	AccessKey string `help:"The key's id." placeholder:"ID" env:"SLUICE_S3_ACCESS_KEY"`
	SecretKey string `help:"The key's secret. Prefer the variable to the flag." placeholder:"SECRET" env:"SLUICE_S3_SECRET_KEY"`
}

// locate parses a flag that names a folder or a bucket. It returns nil if the flag was not given.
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

// storageFlags say what becomes of old data. Only a process with the aggregator's role acts on them.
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
	if f.ColdStorage != "" && externalClickHouse {
		return errors.New("--cold-storage is for the embedded ClickHouse; " +
			"give an external one the volume in its own configuration, and name it with --clickhouse-storage-policy")
	}
	for _, number := range []struct {
		flag        string
		value, most int
	}{
		{flag: "--hot-days", value: f.HotDays, most: 20_000},
		{flag: "--cold-days", value: f.ColdDays, most: 20_000},
		{flag: "--audit-retention-years", value: f.AuditRetentionYears, most: 100},
	} {
		if number.value < 1 || number.value > number.most {
			return fmt.Errorf("%s is %d; it must be from 1 to %d", number.flag, number.value, number.most)
		}
	}
	if _, err := f.cold(); err != nil {
		return err
	}
	_, err := f.S3.locate("--audit-archive", f.AuditArchive)
	return err
}

// upkeep describes the jobs that run beside the aggregator.
func (f storageFlags) upkeep(b *backends) (lifecycle.Config, error) {
	policy := cmp.Or(f.ClickhouseStoragePolicy, b.embedded().ColdPolicy)
	c := lifecycle.Config{
		Store:      b.store,
		Warehouse:  b.warehouse,
		AuditYears: f.AuditRetentionYears,
		Tiers:      warehouse.Tiers{Policy: policy, HotDays: f.HotDays, ColdDays: f.ColdDays},
	}
	place, err := f.S3.locate("--audit-archive", f.AuditArchive)
	if err != nil || place == nil {
		return c, err
	}
	c.Archive, err = archive.Open(*place, f.AuditArchiveDetails)
	return c, err
}
