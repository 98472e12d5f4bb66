package ingest

import (
	"bytes"
	"context"

	"sluice/internal/directory"
	"sluice/internal/event"
	"sluice/internal/tenant"
)

// place is a user's position in users.
type place uint32

// nobody is the place of no user, and self that of the credential's own member.
const nobody, self place = 0, 1

// users is whom one request names. Those not in the directory's cache are
// looked up together, once the whole request has been read.
type users struct {
	all     []user
	unknown map[string]place

	// Most events name the user of the event before.
	lastName []byte
	last     place
	names    []byte // holds the bytes of every user's name
}

type user struct {
	tenant.Subject
	name []byte // folded
	// latest is the Unix millisecond of their newest event. See note.
	latest int64
}

func (u *users) reset(scope *tenant.Scope) {
	u.all, u.unknown = append(u.all[:0], user{}, user{}), nil
	u.lastName, u.names = u.lastName[:0], u.names[:0]
	if scope.Member != nil {
		u.all[self].Subject = scope.Self()
	}
}

func (u *users) at(p place) *user { return &u.all[p] }

func (u *users) placeOf(name []byte, directory *directory.Directory, scope *tenant.Scope) place {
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
	p, waiting := u.unknown[string(folded)]
	if !waiting {
		subject, known := directory.Cached(scope, folded)
		p = place(len(u.all))
		u.all = append(u.all, user{Subject: subject, name: folded})
		if !known {
			if u.unknown == nil {
				u.unknown = map[string]place{}
			}
			u.unknown[string(folded)] = p
		}
	}
	u.lastName, u.last = append(u.lastName[:0], name...), p
	return p
}

// resolve gives every user a number or a refusal.
func (u *users) resolve(directory *directory.Directory, scope *tenant.Scope) error {
	if len(u.unknown) > 0 {
		names, latest := make([]string, 0, len(u.unknown)), make([]int64, 0, len(u.unknown))
		for i := range u.all { // in the order of the request, which decides who fits a plan's limit
			if u.unknown[string(u.all[i].name)] == place(i) && i > int(self) {
				names, latest = append(names, string(u.all[i].name)), append(latest, u.all[i].latest)
			}
		}
		subjects, err := directory.ResolveFor(context.Background(), scope, names, latest)
		if err != nil {
			return err
		}
		for i, name := range names {
			u.all[u.unknown[name]].Subject = subjects[i]
		}
		u.unknown = nil
	}
	if scope.Member == nil {
		return nil
	}
	for i := int(self) + 1; i < len(u.all); i++ {
		if u.all[i].Num != scope.Member.Num {
			u.all[i].Subject = notYours
		}
	}
	return nil
}

// refusal says why an event of the user's is rejected, if it is.
func (u *user) refusal(began int64) (code, detail string) {
	if u.Refusal == "" && u.ErasedAt != 0 && (began <= u.ErasedAt || u.Num == 0) {
		return "user_erased", "this user was erased, and events from before that are not kept"
	}
	return u.Refusal, u.Detail
}

// notYours is the same for a stranger and a colleague, so it tells nothing of who exists.
var notYours = tenant.Subject{
	Refusal: "user_not_permitted", Detail: "this credential sends only for its own user; leave userId out, or use an organization key",
}
