package warehouse

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/ClickHouse/ch-go"
)

// A fence is a row of the table fences, by which a job speaks to the processors. It may bar
// an owner, whose events they must then drop. It is open until a processor has stored all
// that was in the stream when it was added, and then that processor passes it.

// Owner is whose rows something concerns: an organization's, or with a Project
// or a User that is not 0, only those.
type Owner struct{ Org, Project, User uint32 }

// Barred is the owners whose events are never to be stored again.
type Barred map[Owner]bool

// Has reports whether a user's events in a project are barred.
func (b Barred) Has(org, project, user uint32) bool {
	return len(b) > 0 && (b[Owner{Org: org, User: user}] || b[Owner{Org: org, Project: project}] || b[Owner{Org: org}])
}

// AwaitStream returns once the processors have stored all that is in the stream
// now. From its start they drop the events of these owners, for good, and by its
// end they have taken them out of the dead letters. Each forgets the texts it has seen.
func (db *DB) AwaitStream(ctx context.Context, bar ...Owner) error {
	if len(bar) == 0 {
		bar = []Owner{{}} // a fence that bars nobody
	}
	b := NewBlock("fences")
	nonce := b.Column("nonce", "UInt64")
	at := b.Column("at", "DateTime('UTC')")
	org := b.Column("org", "UInt32")
	project := b.Column("project", "UInt32")
	user := b.Column("user", "UInt32")
	var nonces []uint64
	for _, o := range bar {
		nonces = append(nonces, rand.Uint64())
		nonce.Uint64(nonces[len(nonces)-1])
		at.Uint32(uint32(time.Now().Unix()))
		org.Uint32(o.Org)
		project.Uint32(o.Project)
		user.Uint32(o.User)
	}
	if err := db.Insert(ctx, b); err != nil {
		return err
	}
	return db.awaitNone(ctx, "SELECT count() FROM fences FINAL WHERE passed = 0 AND nonce IN "+List(nonces))
}

// Fences is the state of the fences.
type Fences struct {
	// Digest changes whenever one is added.
	Digest uint64
	// Open has the nonces of those that wait for a processor.
	Open []uint64
}

// ReadFences is cheap enough to call before each insert.
func (db *DB) ReadFences(ctx context.Context) (f Fences, err error) {
	ctx, cancel := context.WithTimeout(ctx, statementTimeout)
	defer cancel()
	err = db.conn.QueryRow(ctx, "SELECT groupBitXor(nonce), groupArrayIf(nonce, passed = 0) FROM fences FINAL").Scan(&f.Digest, &f.Open)
	if err != nil {
		return f, fmt.Errorf("read the fences: %w", err)
	}
	return f, nil
}

// PassFences lets those who wait at them go on.
func (db *DB) PassFences(ctx context.Context, open []uint64) error {
	return db.Do(ctx, ch.Query{Body: "INSERT INTO fences SELECT * REPLACE (1 AS passed) FROM fences WHERE nonce IN " + List(open)})
}

// ReadBarred lists every owner who was ever barred.
func (db *DB) ReadBarred(ctx context.Context) (Barred, error) {
	owners, err := db.Owners(ctx, "SELECT DISTINCT org, project, user FROM fences WHERE org != 0")
	barred := make(Barred, len(owners))
	for _, o := range owners {
		barred[o] = true
	}
	return barred, err
}

// Owners runs a statement that selects an org, a project and a user.
func (db *DB) Owners(ctx context.Context, sql string) (owners []Owner, err error) {
	var o Owner
	err = db.Each(ctx, sql, func() error {
		owners = append(owners, o)
		return nil
	}, &o.Org, &o.Project, &o.User)
	return owners, err
}
