package export

import (
	"context"

	"sluice/internal/tenant"
)

const (
	// rosterPage is how many members' numbers one call to Postgres covers, so that a
	// large organization does not cost a call for each member.
	rosterPage = 1024
	// maxLabels bounds what an export remembers of members.
	maxLabels = 200_000
)

// labels names the members and projects that ClickHouse knows only by number, for one
// attempt at an export. One that no longer exists has empty names.
type labels struct {
	ctx      context.Context
	store    *tenant.Store
	scope    *tenant.Scope
	members  map[uint32]*tenant.RosterEntry
	projects map[uint32]string
	// people are the members whose ids have been written.
	people map[uint32]bool
}

func newLabels(ctx context.Context, store *tenant.Store, scope *tenant.Scope) *labels {
	return &labels{
		ctx: ctx, store: store, scope: scope,
		members:  map[uint32]*tenant.RosterEntry{},
		projects: map[uint32]string{},
		people:   map[uint32]bool{},
	}
}

// member never returns a nil entry, even with an error.
func (l *labels) member(num uint32) (*tenant.RosterEntry, error) {
	if m, ok := l.members[num]; ok {
		return m, nil
	}
	if len(l.members) > maxLabels {
		clear(l.members)
	}
	first := num - num%rosterPage
	page, err := l.store.Roster(l.ctx, l.scope, first, first+rosterPage-1)
	l.members[num] = new(tenant.RosterEntry) // it stays blank unless the page has the member
	for i := range page {
		l.members[page[i].Num] = &page[i]
	}
	return l.members[num], err
}

func (l *labels) userID(num uint32) (string, error) {
	l.people[num] = true
	m, err := l.member(num)
	return m.ID, err
}

func (l *labels) email(num uint32) (string, error) {
	m, err := l.member(num)
	return m.Email, err
}

func (l *labels) name(num uint32) (string, error) {
	m, err := l.member(num)
	return m.Name, err
}

func (l *labels) projectID(num uint32) (string, error) {
	if id, ok := l.projects[num]; ok {
		return id, nil
	}
	id, err := l.store.ProjectID(l.ctx, l.scope, num)
	l.projects[num] = id
	return id, err
}
