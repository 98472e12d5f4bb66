package tests

import (
	"net/url"
	"slices"
	"testing"
	"time"

	"sluice/internal/audit"
	"sluice/internal/lib/paging"
	"sluice/internal/testbed"
)

func auditPage(t *testing.T, c testbed.Client, query string) paging.List[audit.Entry] {
	t.Helper()
	return testbed.Decode[paging.List[audit.Entry]](t, c.Get(t, "/api/audit?"+query).Want(t, 200))
}

func auditedEntities(entries []audit.Entry) (ids []string) {
	for _, e := range entries {
		ids = append(ids, e.EntityID)
	}
	return ids
}

// auditedDevices registers devices, and returns their ids, newest first.
func auditedDevices(t *testing.T, o *testbed.Org, n int) (ids []string) {
	for range n {
		ids = slices.Insert(ids, 0, o.Admin.Post(t, "/api/devices/register", `{"name": "pc"}`).Want(t, 201).Field(t, "deviceId"))
	}
	return ids
}

func TestAuditEntrySaysWhoWhatWhenAndFromWhere(t *testing.T) {
	t.Parallel()
	o := testbed.Shared(t).Register(t, "UTC")
	before := time.Now().Truncate(time.Microsecond)
	device := auditedDevices(t, o, 1)[0]
	e := auditPage(t, o.Admin, "").Items[0]
	if e.UserID == nil || *e.UserID != o.UserID || e.Email != o.Email || e.Name != "Admin" || e.Address != "127.0.0.1" ||
		e.Action != "device.register" || e.EntityType != "device" || e.EntityID != device || e.Timestamp.Before(before) || e.Timestamp.After(time.Now()) {
		t.Errorf("got %+v, want the admin's registration of %s", e, device)
	}
}

func TestAuditPagesHoldStillWhileEntriesAreAdded(t *testing.T) {
	t.Parallel()
	o := testbed.Shared(t).Register(t, "UTC")
	want := auditedDevices(t, o, 5)
	var got []string
	cursor := new("")
	for cursor != nil && len(got) <= len(want) {
		page := auditPage(t, o.Admin, "action=device.register&limit=2&to=2999-01-01&cursor="+*cursor)
		got, cursor = append(got, auditedEntities(page.Items)...), page.NextCursor
		auditedDevices(t, o, 1)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAuditFiltersNarrowTheOrganizationsOwnLog(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	// At any hour, one of these zones is on another date than UTC.
	east, west := s.Register(t, "Pacific/Kiritimati"), s.Register(t, "Pacific/Pago_Pago")
	for o, other := range map[*testbed.Org]*testbed.Org{east: west, west: east} {
		all, foreign := auditedDevices(t, o, 3), other.ID
		middle := auditPage(t, o.Admin, "entityId="+all[1]).Items[0].Timestamp.In(o.Zone)
		date := func(days int) string { return middle.AddDate(0, 0, days).Format(time.DateOnly) }
		for query, want := range map[string][]string{
			"entityType=device&userId=" + o.UserID:                            all,
			"entityType=device&from=" + middle.Format(time.RFC3339Nano):       all[:2],
			"entityType=device&to=" + middle.UTC().Format(time.RFC3339Nano):   all[1:],
			"entityId=" + all[1] + "&from=" + date(0) + "&to=" + date(0):      all[1:2],
			"entityId=" + all[1] + "&from=" + date(1):                         nil,
			"entityId=" + all[1] + "&to=" + date(-1):                          nil,
			"entityId=" + all[1] + "&action=" + url.QueryEscape(`' OR ''='%`): nil,
			"userId=" + other.UserID:                                          nil,
			"entityId=" + foreign:                                             nil,
		} {
			if got := auditedEntities(auditPage(t, o.Admin, query).Items); !slices.Equal(got, want) {
				t.Errorf("%s: got %q, want %q", query, got, want)
			}
		}
	}
}

func TestBadAuditFilterIsNamed(t *testing.T) {
	t.Parallel()
	o := testbed.Shared(t).Register(t, "UTC")
	for query, want := range map[string]string{
		"userId=ada":                    `userId \"ada\"`,
		"action=a%00b":                  "action",
		"entityId=%ff":                  "entityId",
		"from=2026-03-02T09:00:00":      "from",
		"to=yesterday":                  `to \"yesterday\"`,
		"from=2026-03-03&to=2026-03-02": "is after to",
		"cursor=abc":                    "cursor",
		"limit=1001":                    "1 to 1000",
	} {
		o.Admin.Get(t, "/api/audit?"+query).Want(t, 400, "invalid_parameter", want)
	}
}
