package tenant

import (
	"time"

	"sluice/internal/audit"
	"sluice/internal/lib/refusal"
	"sluice/internal/store/pg"
)

// Kind is the sort of credential behind a Scope.
type Kind uint8

// The kinds of credential.
const (
	// Token sends as its member, and reads what their role allows.
	Token Kind = iota + 1
	// IngestKey sends for anyone in its project, and reads nothing.
	IngestKey
	// DeviceKey sends as its device's member, and reads nothing.
	DeviceKey
	// ReadKey reads its project's analytics, and sends nothing.
	ReadKey
)

var keyKinds = map[string]Kind{"ingest": IngestKey, "device": DeviceKey, "read": ReadKey}

// Scope is who is calling. Requests share it, so neither it nor anything that it
// points to may be changed.
type Scope struct {
	Kind Kind
	Org  *Org
	// Project is the key's, or for a token the organization's default.
	Project uint32
	// Member is nil for an IngestKey and a ReadKey.
	Member *Member
	// Device is a DeviceKey's device id.
	Device string
	// KeyID is empty for a Token.
	KeyID string

	// aliases are all of Member's folded emails and login names.
	aliases []string
	// erasedAt is when someone with one of those names was last erased, if ever.
	erasedAt *time.Time
}

var (
	errSuspended   = refusal.New(refusal.Forbidden, "organization_suspended", "this organization is suspended; ask the server's operator")
	errDeactivated = refusal.New(refusal.Unauthenticated, "member_deactivated", "this user is deactivated; ask an admin of the organization")
	errCannotRead  = refusal.New(refusal.Forbidden, "forbidden", "this key only sends events; to read, use a token or a key with the scope read")
)

// Usable refuses a credential that is genuine but out of service.
func (s *Scope) Usable() error {
	switch {
	case s.Org.Suspended:
		return errSuspended
	case s.Member != nil && s.Member.Status == deactivated:
		return errDeactivated
	}
	return nil
}

func (s *Scope) reach() pg.Reach { return pg.OneOrg(s.Org.Num) }

// Actor is the caller as the audit log and the job queue know them.
func (s *Scope) Actor() audit.Actor {
	by := audit.Actor{Org: s.Org.Num, KeyID: s.KeyID}
	if s.Member != nil {
		by.MemberID = s.Member.ID
		by.Email = s.Member.Email
		by.Name = s.Member.Name
	}
	return by
}
