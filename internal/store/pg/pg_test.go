package pg_test

import (
	"crypto/rand"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestOpenFailsInOneLineWithoutThePassword(t *testing.T) {
	t.Parallel()
	newer := pgtest.EmptyDatabase(t)
	testbed.Must(t, pgtest.AsOwner(t, pgtest.Open(t, newer.String()), `INSERT INTO goose_db_version (version_id, is_applied) VALUES (999, true)`))
	wrong := *newer
	wrong.User = url.UserPassword("sluice", "hunter2")
	hangsUp, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	defer hangsUp.Close()
	go func() {
		for {
			conn, err := hangsUp.Accept()
			if err != nil {
				return
			}
			_ = conn.Close()
		}
	}()

	for u, want := range map[string]string{
		newer.String(): "version 999",
		wrong.String(): "password authentication failed",
		"postgres://u:hunter2@" + hangsUp.Addr().String() + "/db": "cannot connect to Postgres at " + hangsUp.Addr().String(),
		"postgres://u:hunter2@127.0.0.1:port/db":                  "URL is not valid",
	} {
		_, err := pg.Open(t.Context(), u)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want one line with %q", err, want)
		}
	}
}

func TestTenantDoesNotOutliveItsTransaction(t *testing.T) {
	s := pgtest.Open(t, pgtest.URL+"&pool_max_conns=1")
	pgtest.NewOrg(t, s)
	var n int
	testbed.Must(t, s.Pool().QueryRow(t.Context(), `SELECT count(*) FROM members`).Scan(&n))
	if n != 0 {
		t.Errorf("got %d members on a bare connection, want 0", n)
	}
}

func TestLeaseHasOneHolderAndRisingEpochs(t *testing.T) {
	ctx, name := t.Context(), rand.Text()
	last := uint32(time.Now().Unix()) - 1
	take := func(holder string, ttl time.Duration, reclaim, want bool) uint32 {
		t.Helper()
		epoch, ok, err := pg.TakeLease(pgtest.Shared, ctx, name, holder, ttl, reclaim)
		if err != nil || ok != want || ok && epoch <= last {
			t.Fatalf("got epoch %d, %v, %v after %d, want ok = %v", epoch, ok, err, last, want)
		}
		last = max(last, epoch)
		return epoch
	}
	renew := func(epoch uint32, ttl time.Duration, want bool) {
		t.Helper()
		if ok, err := pg.RenewLease(pgtest.Shared, ctx, name, epoch, ttl); err != nil || ok != want {
			t.Fatalf("renew: got %v, %v, want %v", ok, err, want)
		}
	}
	first := take("a", time.Hour, false, true)
	take("b", time.Hour, true, false)
	take("a", time.Hour, false, false)
	restarted := take("a", time.Hour, true, true)
	renew(first, time.Hour, false)
	testbed.Must(t, pg.ReleaseLease(pgtest.Shared, ctx, name, first))
	take("b", time.Hour, false, false)
	renew(restarted, 0, true)
	afterExpiry := take("b", time.Hour, false, true)
	testbed.Must(t, pg.ReleaseLease(pgtest.Shared, ctx, name, afterExpiry))
	renew(afterExpiry, time.Hour, false)
	take("c", time.Hour, false, true)
}
