package ingest

import (
	"testing"

	"sluice/internal/tenant"
)

func TestAnErasedNameIsRejectedOnlyUpToItsErasure(t *testing.T) {
	const erasure = 1000
	for name, c := range map[string]struct {
		subject tenant.Subject
		began   int64
		want    string
	}{
		"never erased":         {subject: tenant.Subject{Num: 1}, began: 0},
		"at the erasure":       {subject: tenant.Subject{Num: 1, ErasedAt: erasure}, began: erasure, want: "user_erased"},
		"after the erasure":    {subject: tenant.Subject{Num: 1, ErasedAt: erasure}, began: erasure + 1},
		"without a new member": {subject: tenant.Subject{ErasedAt: erasure}, began: erasure + 1, want: "user_erased"},
		"refused anyway":       {subject: tenant.Subject{Refusal: "member_deactivated", ErasedAt: erasure}, want: "member_deactivated"},
	} {
		u := user{Subject: c.subject}
		if got, _ := u.rejection(c.began); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
