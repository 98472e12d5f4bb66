package directory

import (
	"context"
	"strings"
	"testing"
	"time"

	"sluice/internal/store/pg"
	"sluice/internal/testbed"
	"sluice/internal/testbed/pgtest"
)

func (o testOrg) flush() error { return o.flushSeen(context.Background(), time.Now()) }

// deviceRow is the device's lastSeen in milliseconds, its status and its member.
func (o testOrg) deviceRow(t *testing.T, id string) string {
	t.Helper()
	return strings.Join(pgtest.Column[string](t, o.store.DB, pg.OneOrg(o.admin.Org.Num), `
		SELECT format('%s %s %s', (extract(epoch FROM last_seen) * 1000)::bigint, d.status, m.name)
		FROM devices d LEFT JOIN members m ON m.num = d.member WHERE d.id = $1`, id), "")
}

func (o testOrg) wantDevice(t *testing.T, id, want string) {
	t.Helper()
	if got := o.deviceRow(t, id); got != want {
		t.Errorf("device %q: got %q, want %q", id, got, want)
	}
}

func TestHeartbeatsAreWrittenAtOnceAndOtherTrafficWaits(t *testing.T) {
	o := newOrg(t, shared())
	ada, pc := o.resolve(t, "ada").Num, []byte("pc")
	for _, step := range []struct {
		member       uint32
		at           int64
		status, want string
	}{
		{ada, 1000, "", "1000  ada"},
		{ada, 2000, "", "1000  ada"},
		{0, 3000, "idle", "3000 idle ada"},
		{0, 500, "late", "3000 idle ada"},
	} {
		o.Seen(o.ingest, step.member, pc, []byte(step.status), step.at, step.status != "")
		testbed.Must(t, o.flush())
		o.wantDevice(t, "pc", step.want)
	}

	o.Directory = New(shared())
	o.Seen(o.ingest, 0, pc, []byte("late"), 500, true)
	testbed.Must(t, o.flush())
	o.wantDevice(t, "pc", "3000 idle ada")
}

func TestClockThatIsAheadDoesNotPinLastSeen(t *testing.T) {
	o := newOrg(t, shared())
	o.Seen(o.ingest, 0, []byte("pc"), nil, time.Now().Add(time.Hour).UnixMilli(), true)
	testbed.Must(t, o.flush())
	if !pgtest.Column[bool](t, pgtest.Shared, pg.OneOrg(o.admin.Org.Num), `SELECT last_seen <= now() FROM devices`)[0] {
		t.Error("lastSeen is in the future")
	}
}

func TestBadReportsOfDevicesCostNoOthers(t *testing.T) {
	o := newOrg(t, shared())
	_, ada := o.device(t, "ada")
	_, bob := o.device(t, "bob")
	gone := o.resolve(t, "gone").Num
	o.Seen(ada, 0, []byte(ada.Device), []byte("active"), 1000, true)
	o.Seen(bob, 0, []byte(ada.Device), []byte("not mine"), 2000, true)
	o.Seen(o.ingest, gone, []byte("gone-pc"), nil, 1000, false)
	o.Seen(o.ingest, 0, []byte("nul\x00"), nil, 1000, false)
	o.Seen(ada, 0, []byte("kiosk"), nil, 1000, false)
	o.Seen(bob, 0, []byte("kiosk"), nil, 2000, false)
	pgtest.Exec(t, pgtest.Shared, `DELETE FROM members WHERE num = $1`, gone)
	testbed.Must(t, o.flush())
	o.wantDevice(t, ada.Device, "1000 active ada")
	o.wantDevice(t, "gone-pc", "")
	o.wantDevice(t, "kiosk", "2000  bob")
}

func TestRunFollowsChangesAndSavesDevicesBeforeItReturns(t *testing.T) {
	t.Parallel()
	o := newOrg(t, shared())
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	stopped := make(chan struct{})
	go func() {
		o.Run(ctx)
		close(stopped)
	}()
	o.Seen(o.ingest, 0, []byte("pc"), nil, 1000, false)
	pgtest.Exec(t, pgtest.Shared, revokeSQL, o.ingest.KeyID)
	testbed.Eventually(t, func() string {
		_, err := o.KeyScope(ctx, o.key)
		return testbed.Unless(pgtest.Code(err) == "invalid_credential" && o.deviceRow(t, "pc") != "", "the key still works, or the device is not saved")
	})
	o.Seen(o.ingest, 0, []byte("pc"), nil, 2000, false)
	stop()
	<-stopped
	o.wantDevice(t, "pc", "2000  ")
}
