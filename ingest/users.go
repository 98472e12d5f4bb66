package ingest

import (
	"bytes"
	"context"

	"sluice/internal/directory"
	"sluice/internal/event"
	"sluice/internal/tenant"
)

// A request's events are encoded as they are read, before it is known who all of their
// users are. Looking each user up at once would cost a round trip to Postgres for every
// new name. So an event goes into the batch with its user's index in a list, the names
// that the directory's cache lacks are looked up together once the body has been read,
// and assignUsers then replaces each index by the member's number.

// userIndex is a user's position in users.all.
type userIndex uint32

// The list begins with these two, which are for the events that name no user.
const (
	nobody userIndex = 0 // if the credential has no member, as an organization key has none
	self   userIndex = 1 // the credential's own member
)

// users is whom one request names.
type users struct {
	all []user
	// unknown holds the folded names that are still to be looked up.
	unknown map[string]userIndex
	names   []byte // holds the bytes of every user's name

	// Most events name the user of the event before.
	lastName []byte
	last     userIndex
}

type user struct {
	tenant.Subject
	name []byte // folded by event.FoldUser
	// latest is the Unix millisecond of their newest event. The name of someone who was
	// erased becomes a new member only if that is after the erasure.
	latest int64
}

func (u *users) reset(scope *tenant.Scope) {
	u.all = append(u.all[:0], user{}, user{}) // nobody and self
	u.unknown = nil
	u.names = u.names[:0]
	u.lastName = u.lastName[:0]
	if scope.Member != nil {
		u.all[self].Subject = scope.Self()
	}
}

func (u *users) at(i userIndex) *user { return &u.all[i] }

// add returns the index for a name as an event gives it. It does not wait for Postgres.
func (u *users) add(name []byte, dir *directory.Directory, scope *tenant.Scope) userIndex {
	if len(name) == 0 {
		if scope.Member == nil {
			return nobody
		}
		return self
	}
	if bytes.Equal(name, u.lastName) {
		return u.last
	}
	start := len(u.names)
	u.names = event.FoldUser(u.names, name)
	folded := u.names[start:]
	index, waiting := u.unknown[string(folded)]
	if !waiting {
		subject, known := dir.Cached(scope, folded)
		index = userIndex(len(u.all))
		u.all = append(u.all, user{Subject: subject, name: folded})
		if !known {
			if u.unknown == nil {
				u.unknown = map[string]userIndex{}
			}
			u.unknown[string(folded)] = index
		}
	}
	u.lastName = append(u.lastName[:0], name...)
	u.last = index
	return index
}

// resolve gives every user a number, or a reason why their events are rejected.
func (u *users) resolve(dir *directory.Directory, scope *tenant.Scope) error {
	if err := u.lookUpUnknown(dir, scope); err != nil {
		return err
	}
	if scope.Member == nil {
		return nil
	}
	// A member's own credential sends for nobody else.
	for i := int(self) + 1; i < len(u.all); i++ {
		if u.all[i].Num != scope.Member.Num {
			u.all[i].Subject = notYours
		}
	}
	return nil
}

// lookUpUnknown asks for all the unknown names at once, which may create members.
func (u *users) lookUpUnknown(dir *directory.Directory, scope *tenant.Scope) error {
	if len(u.unknown) == 0 {
		return nil
	}
	names := make([]string, 0, len(u.unknown))
	latest := make([]int64, 0, len(u.unknown))
	// They go in the order of the request, which decides who fits a plan's limit.
	for i := int(self) + 1; i < len(u.all); i++ {
		if u.unknown[string(u.all[i].name)] == userIndex(i) {
			names = append(names, string(u.all[i].name))
			latest = append(latest, u.all[i].latest)
		}
	}
	subjects, err := dir.ResolveFor(context.Background(), scope, names, latest)
	if err != nil {
		return err
	}
	for i, name := range names {
		u.all[u.unknown[name]].Subject = subjects[i]
	}
	u.unknown = nil
	return nil
}

// rejection says why the user's event that began at that Unix millisecond is rejected.
// The code is empty if it is accepted.
func (u *user) rejection(began int64) (code, detail string) {
	if u.Refusal == "" && u.ErasedAt != 0 && (began <= u.ErasedAt || u.Num == 0) {
		return "user_erased", "this user was erased, and events from before that are not kept"
	}
	return u.Refusal, u.Detail
}

// notYours is the same for a stranger and a colleague, so it tells nothing of who exists.
var notYours = tenant.Subject{
	Refusal: "user_not_permitted", Detail: "this credential sends only for its own user; leave userId out, or use an organization key",
}
