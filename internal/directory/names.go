package directory

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"

	"sluice/internal/store/pg"
	"sluice/internal/tenant"
)

// maxAliasBytes allows for a 256-byte name that folding made longer.
const maxAliasBytes = 1024

var notAName = tenant.Subject{Refusal: "invalid_user", Detail: "userId must be 1 to 256 bytes of UTF-8 without NUL"}

type orgName struct {
	org  uint32
	name string
}

// wantedName is a name to look up, with its place in the request that gave it.
type wantedName struct {
	place int
	name  string
	// latest is the Unix millisecond of the newest event that has it.
	latest int64
}

// Cached returns the subject with that member id, email or login name, folded by
// event.FoldUser, if that is known without asking Postgres. Only an IngestKey can
// miss: any other credential is refused every name but its own member's.
func (d *Directory) Cached(scope *tenant.Scope, foldedName []byte) (tenant.Subject, bool) {
	if scope.Kind != tenant.IngestKey {
		return scope.OwnName(foldedName), true
	}
	d.mu.RLock()
	subject, ok := d.names[orgName{scope.Org.Num, string(foldedName)}]
	if !ok {
		subject, ok = d.refused[orgName{scope.Org.Num, string(foldedName)}]
	}
	d.mu.RUnlock()
	return subject, ok
}

// Resolve is Cached for many names, and asks Postgres about the misses in one
// round trip. For an IngestKey, an unknown name becomes a member without a login,
// if the plan has room left by its turn. The subjects are in the order of the names.
func (d *Directory) Resolve(ctx context.Context, scope *tenant.Scope, foldedNames []string) ([]tenant.Subject, error) {
	return d.ResolveFor(ctx, scope, foldedNames, slices.Repeat([]int64{math.MaxInt64}, len(foldedNames)))
}

// ResolveFor is Resolve for the names in events. latest gives, for each name, the Unix
// millisecond at which its newest event began. A name whose events are all from before
// its person was erased does not become a member again.
func (d *Directory) ResolveFor(ctx context.Context, scope *tenant.Scope, foldedNames []string, latest []int64) ([]tenant.Subject, error) {
	subjects := make([]tenant.Subject, len(foldedNames))
	var missing []wantedName
	for i, name := range foldedNames {
		var ok bool
		subjects[i], ok = d.Cached(scope, []byte(name))
		if ok {
			continue
		}
		// Other requests share the query, so a name must not be able to fail it.
		if name == "" || len(name) > maxAliasBytes || !pg.IsText(name) {
			subjects[i] = notAName
			continue
		}
		missing = append(missing, wantedName{place: i, name: strings.Clone(name), latest: latest[i]})
	}
	if len(missing) == 0 {
		return subjects, nil
	}
	found, err := d.nameLoads.get(ctx, scope.Org.Num, missing...)
	if err != nil {
		return nil, err
	}
	for _, m := range missing {
		subjects[m.place] = found[m]
	}
	return subjects, nil
}

// loadNames resolves a batch of one organization's names. It keeps the order of the
// requests, so that the earlier names get a plan's last seats.
func (d *Directory) loadNames(ctx context.Context, org uint32, wanted []wantedName) (map[wantedName]tenant.Subject, error) {
	slices.SortFunc(wanted, func(a, b wantedName) int { return cmp.Compare(a.place, b.place) })
	names := make([]string, 0, len(wanted))
	latest := make(map[string]int64, len(wanted))
	for _, w := range wanted {
		if _, listed := latest[w.name]; !listed {
			names = append(names, w.name)
		}
		latest[w.name] = max(latest[w.name], w.latest)
	}
	generation := d.generation.Load()
	found, err := d.store.Enroll(ctx, org, names, latest)
	if err != nil {
		return nil, err
	}
	d.fill(generation, func() {
		for name, subject := range found {
			if subject.Refusal == pg.PlanLimitCode {
				put(d.refused, orgName{org, name}, subject)
			} else if subject.Num != 0 {
				put(d.names, orgName{org, name}, subject)
			}
		}
	})
	subjects := make(map[wantedName]tenant.Subject, len(wanted))
	for _, w := range wanted {
		subjects[w] = found[w.name]
	}
	return subjects, nil
}
