package auth

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"math"
	"time"

	"github.com/maypok86/otter/v2"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// The throttle slows the guessing of passwords without letting a stranger lock the owner
// out. Each wrong password is charged to three leaky buckets: the client's, the
// account's, and that of the pair of them. While any of them is full, passwords are not
// compared.
//
// Many strangers together could keep an account's bucket full. So that bucket does not
// apply to a familiar client, which is one that gave the account's right password lately.

// bucketSize allows a burst of wrong passwords at once, and then one in each interval.
type bucketSize struct {
	burst    int
	interval time.Duration
}

var (
	perClient = bucketSize{burst: 100, interval: 2 * time.Second}
	// perPair is for one client at one account. It is slower than perAccount, so
	// one stranger cannot keep the owner out.
	perPair = bucketSize{burst: 10, interval: time.Minute}
	// perAccount is for all clients at one account, except the familiar ones.
	perAccount = bucketSize{burst: 50, interval: 20 * time.Second}
	// perAudit bounds the entries that a stranger can add to the audit log.
	perAudit = bucketSize{burst: 10, interval: 10 * time.Minute}
)

// familiarFor is how long a client is familiar after it gave the right password.
const familiarFor = 30 * 24 * time.Hour

// wait is how long a bucket with that backlog stays full.
func (a bucketSize) wait(backlog time.Duration) time.Duration {
	return max(0, backlog-time.Duration(a.burst-1)*a.interval)
}

// throttle counts wrong passwords in Postgres, so for all processes together.
type throttle struct {
	store *tenant.Store
	// refused holds until when a client or a pair must wait, so that its further
	// attempts cost no query and no place in a limiter.
	refused *otter.Cache[tenant.Hash, time.Time]
}

func newThrottle(store *tenant.Store) *throttle {
	return &throttle{store: store, refused: otter.Must(&otter.Options[tenant.Hash, time.Time]{MaximumSize: 50_000})}
}

// attempt is one comparison of a password.
type attempt struct {
	client, pair, account, audit, familiar tenant.Hash
	accountID, organizationID              string
	backlogs                               map[tenant.Hash]time.Duration
}

// newAttempt names the buckets of an attempt. An account goes by its password's hash, so
// that a new password starts with empty buckets. An address without an account goes by
// itself.
func newAttempt(ctx context.Context, a tenant.Account, organizationID string) *attempt {
	client := clientOf(ctx)
	account := cmp.Or(a.PasswordHash, "no account for "+a.Email)
	return &attempt{
		client:         bucketKey("client", client, ""),
		pair:           bucketKey("pair", client, account),
		familiar:       bucketKey("familiar", client, account),
		account:        bucketKey("account", "", account),
		audit:          bucketKey("audit", "", account),
		accountID:      a.ID,
		organizationID: organizationID,
	}
}

func bucketKey(kind, client, account string) tenant.Hash {
	return sha256.Sum256([]byte(kind + "\x00" + client + "\x00" + account))
}

// clientOf takes an IPv6 /64 for one client, since one subscriber gets all of it.
func clientOf(ctx context.Context) string {
	address := audit.AddressOf(ctx)
	if address.Is6() {
		network, _ := address.Prefix(64) // fails only for IPv4
		return network.String()
	}
	return address.String()
}

// stillRefused repeats a refusal that this process has given and that still holds.
func (t *throttle) stillRefused(buckets ...tenant.Hash) error {
	var wait time.Duration
	for _, b := range buckets {
		if until, ok := t.refused.GetIfPresent(b); ok {
			wait = max(wait, time.Until(until))
		}
	}
	if wait <= 0 {
		return nil
	}
	seconds := int(math.Ceil(wait.Seconds()))
	return &refusal.Error{
		Kind: refusal.TooMany, Code: "too_many_failures", RetryAfter: seconds,
		Detail: fmt.Sprintf("there were too many wrong passwords; try again in %d s", seconds),
	}
}

// admit reads the attempt's buckets, and refuses it if one is full.
func (t *throttle) admit(ctx context.Context, a *attempt) (err error) {
	a.backlogs, err = t.store.Backlogs(ctx, a.client, a.pair, a.account, a.audit, a.familiar)
	if err != nil {
		return err
	}
	pairWait := perPair.wait(a.backlogs[a.pair])
	if a.backlogs[a.familiar] == 0 {
		pairWait = max(pairWait, perAccount.wait(a.backlogs[a.account]))
	}
	if pairWait > 0 {
		t.refused.Set(a.pair, time.Now().Add(pairWait))
	}
	if wait := perClient.wait(a.backlogs[a.client]); wait > 0 {
		t.refused.Set(a.client, time.Now().Add(wait))
	}
	return t.stillRefused(a.client, a.pair)
}

func (t *throttle) countWrong(ctx context.Context, a *attempt) error {
	w := tenant.WrongPassword{Charges: []tenant.Charge{
		{Bucket: a.client, Lasts: perClient.interval},
		{Bucket: a.pair, Lasts: perPair.interval},
		{Bucket: a.account, Lasts: perAccount.interval},
	}}
	if perAudit.wait(a.backlogs[a.audit]) == 0 {
		w.Charges = append(w.Charges, tenant.Charge{Bucket: a.audit, Lasts: perAudit.interval})
		w.AccountID = a.accountID
		w.OrganizationID = a.organizationID
	}
	return t.store.CountWrongPassword(ctx, w)
}

// countRight empties the pair's bucket, and makes the client familiar. It leaves the
// client's bucket alone, because a guesser could log in to an account of their own. If
// there is nothing to empty, it writes at most once a day.
func (t *throttle) countRight(ctx context.Context, a *attempt) error {
	if a.backlogs[a.pair] == 0 && a.backlogs[a.familiar] > familiarFor-24*time.Hour {
		return nil
	}
	return t.store.SetBacklogs(ctx, tenant.Charge{Bucket: a.pair}, tenant.Charge{Bucket: a.familiar, Lasts: familiarFor})
}
