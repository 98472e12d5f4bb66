package warehouse

import (
	"testing"
	"time"

	"sluice/internal/store/engine"
)

// After a backlog, a change is older than the time for which finished ones are kept.
func TestOldChangeStaysFinished(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx := t.Context()
	engines, err := engine.Start(ctx, engine.Config{DataDir: t.TempDir(), ClickHouse: true})
	must(err)
	t.Cleanup(func() { must(engines.Stop()) })
	db, err := Open(ctx, engines.ClickHouseURL)
	must(err)
	defer db.Close()
	must(db.Migrate(ctx))

	old := newChangeBlock()
	old.add(changeID{at: uint64(time.Now().Add(-time.Hour).UnixMicro())}, 0, append([]byte{sliceFormat}, make([]byte, 4+markBytes)...))
	must(db.Insert(ctx, old.Block))
	changes, err := db.PendingChanges(ctx, 10)
	must(err)
	if len(changes.Marks) != 1 {
		t.Fatalf("got %d marks, want 1", len(changes.Marks))
	}
	must(db.FinishChanges(ctx, changes))
	must(db.Maintain(ctx, "ALTER TABLE changes MATERIALIZE TTL SETTINGS mutations_sync = 1"))
	changes, err = db.PendingChanges(ctx, 10)
	must(err)
	if len(changes.Marks) != 0 {
		t.Errorf("got %d marks again once expired rows were dropped, want none", len(changes.Marks))
	}

	must(db.CompactChanges(ctx))
	var unfinished uint64
	must(db.conn.QueryRow(ctx, "SELECT count() FROM changes WHERE done = 0").Scan(&unfinished))
	if unfinished != 0 {
		t.Errorf("got %d rows that would outlive their twins, want none", unfinished)
	}

	for insertedAt := range uint32(5) {
		must(db.MarkChanged(ctx, []Mark{{User: 1}, {User: 2}}, insertedAt))
	}
	changes, err = db.PendingChanges(ctx, 3)
	must(err)
	if len(changes.Marks) != 2 || len(changes.Altered) != 2 || len(changes.InsertedAt) != 4 || changes.More {
		t.Errorf("got %+v, want all five changes of the same two marks at once", changes)
	}
}
