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

// allowance is a leaky bucket: so many wrong passwords at once, then one in each interval.
type allowance struct {
	burst    int
	interval time.Duration
}

var (
	perClient = allowance{100, 2 * time.Second}
	// perPair is for one client at one account. It is slower than perAccount, so
	// one stranger cannot keep the owner out.
	perPair = allowance{10, time.Minute}
	// perAccount does not bind a familiar client, so neither can many strangers.
	perAccount = allowance{50, 20 * time.Second}
	// perAudit bounds the entries that a stranger can add to the audit log.
	perAudit = allowance{10, 10 * time.Minute}
)

// familiarFor is how long a client is familiar after it gave the right password.
const familiarFor = 30 * 24 * time.Hour

// wait is how long a bucket with that backlog stays full.
func (a allowance) wait(backlog time.Duration) time.Duration {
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
	return &throttle{store, otter.Must(&otter.Options[tenant.Hash, time.Time]{MaximumSize: 50_000})}
}

// attempt is one comparison of a password.
type attempt struct {
	client, pair, account, audit, familiar tenant.Hash
	accountID, organizationID              string
	backlogs                               map[tenant.Hash]time.Duration
}

// newAttempt knows an account by its password's hash, so that a new password
// starts afresh, and an address without an account by itself.
func newAttempt(ctx context.Context, a tenant.Account, organizationID string) *attempt {
	client, account := clientOf(ctx), cmp.Or(a.PasswordHash, "no account for "+a.Email)
	return &attempt{
		client: bucket("client", client, ""), pair: bucket("pair", client, account), familiar: bucket("familiar", client, account),
		account: bucket("account", "", account), audit: bucket("audit", "", account),
		accountID: a.ID, organizationID: organizationID,
	}
}

func bucket(kind, client, account string) tenant.Hash {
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

// recall repeats a refusal that still holds.
func (t *throttle) recall(buckets ...tenant.Hash) error {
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

// admit gives a 429 if a bucket is full.
func (t *throttle) admit(ctx context.Context, a *attempt) (err error) {
	if a.backlogs, err = t.store.Backlogs(ctx, a.client, a.pair, a.account, a.audit, a.familiar); err != nil {
		return err
	}
	pairWait := perPair.wait(a.backlogs[a.pair])
	if a.backlogs[a.familiar] == 0 {
		pairWait = max(pairWait, perAccount.wait(a.backlogs[a.account]))
	}
	for b, wait := range map[tenant.Hash]time.Duration{a.client: perClient.wait(a.backlogs[a.client]), a.pair: pairWait} {
		if wait > 0 {
			t.refused.Set(b, time.Now().Add(wait))
		}
	}
	return t.recall(a.client, a.pair)
}

func (t *throttle) wrong(ctx context.Context, a *attempt) error {
	w := tenant.WrongPassword{Drops: []tenant.Drop{
		{Bucket: a.client, Lasts: perClient.interval},
		{Bucket: a.pair, Lasts: perPair.interval},
		{Bucket: a.account, Lasts: perAccount.interval},
	}}
	if perAudit.wait(a.backlogs[a.audit]) == 0 {
		w.Drops = append(w.Drops, tenant.Drop{Bucket: a.audit, Lasts: perAudit.interval})
		w.AccountID, w.OrganizationID = a.accountID, a.organizationID
	}
	return t.store.CountWrongPassword(ctx, w)
}

// right forgives the pair, but not the client: anyone can own an account.
func (t *throttle) right(ctx context.Context, a *attempt) error {
	if a.backlogs[a.pair] == 0 && a.backlogs[a.familiar] > familiarFor-24*time.Hour {
		return nil
	}
	return t.store.SetBacklogs(ctx, tenant.Drop{Bucket: a.pair}, tenant.Drop{Bucket: a.familiar, Lasts: familiarFor})
}
