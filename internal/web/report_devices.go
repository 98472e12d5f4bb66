package web

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/internal/admin"
	"sluice/internal/lib/paging"
	"sluice/internal/tenant"
)

const (
	// silentAfter outlasts a long weekend.
	silentAfter = 7 * 24 * time.Hour
	// maxFleet bounds the devices that one page reads in order to count and sort them.
	maxFleet = 20_000
)

// fleetDevice is a device and its health.
type fleetDevice struct {
	tenant.DeviceInfo
	Owner, OwnerURL string
	Silent          bool
	// Newest is the version that an outdated device is behind, and else empty.
	Newest  string
	release []int
}

func (d fleetDevice) lastSeen() time.Time { return orZero(d.LastSeen) }

var (
	deviceOrderings = []ordering[fleetDevice]{
		alphabetical("name", func(d fleetDevice) string { return d.Name }),
		alphabetical("person", func(d fleetDevice) string { return d.Owner }),
		{name: "agentVersion", compare: func(a, b fleetDevice) int { return slices.Compare(a.release, b.release) }},
		{name: "lastSeen", compare: func(a, b fleetDevice) int { return a.lastSeen().Compare(b.lastSeen()) }},
	}

	deviceSubsets = []subset[fleetDevice]{
		{name: "all", label: "All", keeps: func(d fleetDevice) bool { return d.RevokedAt == nil }},
		{name: "silent", label: "Silent", keeps: func(d fleetDevice) bool { return d.Silent }},
		{name: "outdated", label: "Outdated", keeps: func(d fleetDevice) bool { return d.Newest != "" }},
		{name: "revoked", label: "Revoked", keeps: func(d fleetDevice) bool { return d.RevokedAt != nil }},
	}
)

type devicesReport struct {
	*report
	Tabs    []navLink
	List    listing
	Devices []fleetDevice
	// Any is whether the visitor has any device to see.
	Any bool
	// Cut is how many were read, if there are more.
	Cut uint64
}

func (s *Site) devicesReport(ctx context.Context, r *report) (d devicesReport, err error) {
	r.Range = nil
	r.Refresh = 0
	d.report = r
	// The newest version is that of the whole fleet, so the other filters come after.
	list := func(ctx context.Context, scope *tenant.Scope, page paging.Page) (*paging.List[tenant.DeviceInfo], error) {
		return s.admin.Devices(ctx, scope, admin.DeviceFilter{ProjectID: r.filter.ProjectID}, page)
	}
	all, more, err := readUpTo(ctx, r.Scope, maxFleet, list)
	if err != nil {
		return d, err
	}
	if more {
		d.Cut = maxFleet
	}
	d.Any = len(all) > 0
	d.Devices, err = s.filterFleet(ctx, r, assessFleet(all, time.Now()))
	if err != nil {
		return d, err
	}
	d.Devices, d.Tabs, err = chooseSubset(r, d.Devices, deviceSubsets)
	if err != nil {
		return d, err
	}
	d.Devices, d.List, err = sortAndPage(r, d.Devices, deviceOrderings)
	if err != nil {
		return d, err
	}
	mayRead, err := s.admin.Readable(ctx, r.Scope)
	if err != nil {
		return d, err
	}
	for i, device := range d.Devices {
		if device.UserID != nil && mayRead(device.Member) {
			d.Devices[i].OwnerURL = r.PersonLink(*device.UserID)
		}
	}
	return d, nil
}

func (s *Site) filterFleet(ctx context.Context, r *report, fleet []fleetDevice) ([]fleetDevice, error) {
	inTeam := map[uint32]bool{}
	if r.filter.TeamID != "" {
		team, err := s.admin.Team(ctx, r.Scope, r.filter.TeamID)
		if err != nil {
			return nil, err
		}
		for _, m := range team.Members {
			inTeam[m.Num] = true
		}
	}
	words := strings.ToLower(r.Param("q"))
	return slices.DeleteFunc(fleet, func(d fleetDevice) bool {
		otherTeam := r.filter.TeamID != "" && !inTeam[d.Member]
		otherUser := r.filter.UserID != "" && !strings.EqualFold(orZero(d.UserID), r.filter.UserID)
		found := strings.Contains(strings.ToLower(d.Name+"\n"+d.Owner), words)
		return otherTeam || otherUser || !found
	}), nil
}

// assessFleet marks the devices in service that have not been heard for a week,
// and those behind the newest release on any device of their type.
func assessFleet(all []tenant.DeviceInfo, now time.Time) []fleetDevice {
	fleet := make([]fleetDevice, len(all))
	newest := map[string]fleetDevice{}
	for i, info := range all {
		release, final := releaseOf(info.AgentVersion)
		d := fleetDevice{DeviceInfo: info, release: release}
		if info.UserID != nil {
			d.Owner = cmp.Or(*info.UserName, *info.UserEmail)
		}
		if info.RevokedAt == nil {
			d.Silent = now.Sub(*cmp.Or(info.LastSeen, &info.CreatedAt)) >= silentAfter
			kind := strings.ToLower(info.Type)
			if final && slices.Compare(release, newest[kind].release) > 0 {
				newest[kind] = d
			}
		}
		fleet[i] = d
	}
	for i, d := range fleet {
		best := newest[strings.ToLower(d.Type)]
		if d.RevokedAt == nil && d.release != nil && slices.Compare(d.release, best.release) < 0 {
			fleet[i].Newest = best.AgentVersion
		}
	}
	return fleet
}

var versionPattern = regexp.MustCompile(`^[vV]?(\d{1,9}(?:\.\d{1,9})*)($|[-+ ])`)

// releaseOf reads the numbers of a version like v1.10.2, or gives nil. A version
// like 2.0-beta is not final, and so makes no other outdated.
func releaseOf(version string) (numbers []int, final bool) {
	match := versionPattern.FindStringSubmatch(version)
	if match == nil {
		return nil, false
	}
	for part := range strings.SplitSeq(match[1], ".") {
		n, _ := strconv.Atoi(part) // the pattern admits only short numbers
		numbers = append(numbers, n)
	}
	for len(numbers) > 1 && numbers[len(numbers)-1] == 0 { // 1.2.0 is 1.2
		numbers = numbers[:len(numbers)-1]
	}
	return numbers, match[2] != "-"
}
