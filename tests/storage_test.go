package tests

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"sluice/internal/admin"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

func TestOldEventsMoveThroughTheTiersAndReadTheSame(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"folder", "s3"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			folder, s3 := filepath.Join(t.TempDir(), "cold & <old>"), testbed.StartS3(t)
			flags, stored := []string{"--cold-storage", folder}, func() int { return len(filesWith(t, "", folder)) }
			if kind == "s3" {
				flags, stored = append([]string{"--cold-storage", "s3://bucket/cold"}, s3.Flags...), func() int { return len(s3.Keys(t)) }
			}
			// It begins without, as most installations will.
			server := testbed.Serve(t)
			org, usual := server.Operator(t), server.Args
			var events []ledger.Event
			for i, age := range []int{800, 200, 1} {
				for _, who := range []string{ada, "bob"} {
					e := spent(who, "claude.ai", 1, age-40)
					e.ID, e.WindowTitle = fmt.Sprint(who[:3], i), "Tiered"
					events = append(events, e)
				}
			}
			org.Agent.Send(t, events...)
			everything := "/api/events?q=tiered&from=" + daysAgo(900)
			awaitFound(t, org.Admin, everything, "bob2 ada2 bob1 ada1 bob0 ada0")
			restart := func(flags ...string) {
				server.Stop(t)
				server.Args = slices.Concat(usual, flags)
				server.Start(t)
			}
			awaitTiers := func(want string) {
				t.Helper()
				testbed.Eventually(t, func() string {
					var got string
					for _, tier := range testbed.Decode[admin.Storage](t, org.Admin.Get(t, "/api/admin/storage").Want(t, 200)).Tiers {
						got += fmt.Sprint(tier.Name, " ", tier.Rows, ", ")
					}
					return testbed.Unless(got == want, "got %s want %s", got, want)
				})
			}
			if kind == "s3" { // a slip is refused, and not remembered
				server.Stop(t)
				wantOneLine(t, testbed.Sluice(t, slices.Concat(usual[1:], flags, []string{"--cold-storage", "s3://buckte"})...), "cannot write and delete in")
			}
			restart(flags...)
			awaitTiers("hot 2, compressed 2, cold 2, ")
			if stored() < 5 {
				t.Errorf("cold storage has %d files", stored())
			}
			awaitJobsEnd(t, org.Admin, "/api/admin/jobs")
			org.Admin.Get(t, "/api/audit?action=tiers.complete").Want(t, 200, `"coldDays":"730"`)

			// The folder remembers the place, and the ages are settings.
			restart("--cold-days", "100")
			awaitTiers("hot 2, compressed 0, cold 4, ")
			wantFound(t, org.Admin, everything, "bob2 ada2 bob1 ada1 bob0 ada0")
			events[0].Duration = 120 * second
			org.Agent.Send(t, events[0])
			org.SettleDay(t, events[0].Timestamp.Format(time.DateOnly), ledger.Figures{Events: 2, Active: 180 * second, TotalAIUsage: 180 * second, ActiveUsers: 2, AIUsers: 2})
			awaitJob(t, org.Admin, org.Admin.Post(t, "/api/users/"+memberID(t, org, ada)+"/erase", ""))
			awaitTiers("hot 1, compressed 0, cold 2, ")

			server.Stop(t)
			wantOneLine(t, testbed.Sluice(t, append(usual[1:], "--cold-storage", t.TempDir())...), "keeps its old events in")
			// The key may be escaped on its way, for XML, a URL or JSON.
			if regexp.MustCompile(`(<|&lt;|%3C|u003c)secret`).MatchString(server.Output()) {
				t.Error("the log holds the secret key")
			}
		})
	}
}

// archivePlace is an archive's files, as someone who tampers with them reaches them.
type archivePlace struct {
	flags  []string
	names  func() []string
	read   func(name string) []byte
	write  func(name string, content []byte)
	remove func(name string)
}

func archiveInFolder(t *testing.T) archivePlace {
	dir := t.TempDir()
	return archivePlace{
		[]string{"--audit-archive", dir},
		func() (names []string) {
			paths, _ := filepath.Glob(filepath.Join(dir, "audit-*"))
			for _, path := range paths {
				names = append(names, filepath.Base(path))
			}
			return names
		},
		func(name string) []byte {
			content, err := os.ReadFile(filepath.Join(dir, name))
			testbed.Must(t, err)
			return content
		},
		func(name string, content []byte) {
			testbed.Must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		},
		func(name string) { testbed.Must(t, os.Remove(filepath.Join(dir, name))) },
	}
}

func archiveInBucket(t *testing.T) archivePlace {
	s3 := testbed.StartS3(t)
	return archivePlace{
		append(s3.Flags, "--audit-archive", "s3://bucket", "--audit-archive-details"),
		func() []string { return s3.Keys(t) },
		func(name string) []byte {
			object, err := s3.GetObject(testbed.Bucket, name, nil)
			testbed.Must(t, err)
			content, err := io.ReadAll(object.Contents)
			testbed.Must(t, err)
			return content
		},
		func(name string, content []byte) {
			modified := map[string]string{"Last-Modified": "Mon, 02 Mar 2026 09:00:00 GMT"}
			_, err := s3.PutObject(testbed.Bucket, name, modified, bytes.NewReader(content), int64(len(content)), nil)
			testbed.Must(t, err)
		},
		func(name string) {
			_, err := s3.DeleteObject(testbed.Bucket, name)
			testbed.Must(t, err)
		},
	}
}

func TestAuditArchiveShowsAChangedOrMissingFile(t *testing.T) {
	t.Parallel()
	engines := testbed.StartEngines(t)
	server := testbed.Serve(t, append(engines.Flags(), "--role", "query")...)
	org, d := server.Operator(t), openDatabases(t, engines)
	exec := func(sql string) {
		_, err := d.postgres.Exec(t.Context(), sql)
		testbed.Must(t, err)
	}
	exec(`WITH entries AS (
			INSERT INTO audit_log (org, at, action, entity_type, entity_id)
			SELECT org, now() - age, 'team.create', 'team', '' FROM unnest('{1, 2}'::integer[]) org, unnest('{9 years, 6 years, 2 days}'::interval[]) age
			RETURNING org, at, id)
		INSERT INTO audit_details (org, at, id, email, name) SELECT org, at, id, 'ada@example.com', 'Ada' FROM entries`)

	for _, place := range []archivePlace{archiveInBucket(t), archiveInFolder(t)} {
		details := slices.Contains(place.flags, "--audit-archive-details")
		dailyJobs := func(years string) {
			t.Helper()
			exec(`DELETE FROM jobs`)
			aggregator := testbed.Serve(t, slices.Concat(engines.Flags(), place.flags, []string{"--role", "aggregator", "--audit-retention-years", years})...)
			awaitText(t, org.Admin, "/api/admin/jobs", `"retention"`) // it is queued last
			awaitJobsEnd(t, org.Admin, "/api/admin/jobs")
			aggregator.Stop(t)
		}
		archive := func() {
			t.Helper()
			exec(`DELETE FROM audit_archives`)
			dailyJobs("20")
		}
		verify := func(code int, want string) {
			t.Helper()
			flags := slices.DeleteFunc(slices.Clone(place.flags), func(f string) bool { return f == "--audit-archive-details" })
			r := testbed.Sluice(t, append([]string{"audit", "verify", "--postgres-url", engines.Postgres}, flags...)...)
			if r.Code != code || !strings.Contains(r.Stdout, want) {
				t.Fatalf("got %+v, want exit code %d and %q", r, code, want)
			}
		}
		archive()
		names := place.names()
		if details { // the first
			verify(0, "3 files with 6 entries")
			dailyJobs("7")
			if entries := auditPage(t, org.Admin, "action=team.create").Items; len(entries) != 2 {
				t.Fatalf("got %d entries, want those of seven years", len(entries))
			}
			archive() // as after a restore, Postgres has forgotten the files, and takes them up again
			verify(0, "3 files with 6 entries")
		} else {
			verify(0, "2 files with 4 entries")
		}
		first, last := names[0], names[len(names)-1]
		whole := place.read(first)
		plain, err := gzip.NewReader(bytes.NewReader(whole))
		testbed.Must(t, err)
		text, err := io.ReadAll(plain)
		if err != nil || !bytes.Contains(text, []byte(org.ID)) || bytes.Contains(text, []byte(ada)) != details {
			t.Errorf("with details %v, the first file holds %s (%v)", details, text, err)
		}
		place.write(first, whole[:len(whole)-1])
		verify(1, first+" has been changed")
		place.remove(first)
		verify(1, "file 1 is missing")
		place.write(first, whole)
		place.remove(last)
		verify(1, fmt.Sprintf("file %d is missing", len(names)))
	}
}
