package query

import (
	"cmp"
	"context"

	"sluice/internal/lib/paging"
	"sluice/internal/rollup"
	"sluice/internal/summary"
	"sluice/internal/tenant"
)

// DeviceFigures are one device's figures for a period.
type DeviceFigures struct {
	DeviceID string `json:"deviceId"`
	// Name is its id if the device has been forgotten.
	Name string `json:"name"`
	Figures
	// Previous is for the period before, if the filter compares.
	Previous *Figures `json:"previous,omitempty"`
}

// TopDevices ranks the devices that have any figure in the period, by default by
// the duration of their sessions.
func (s *Service) TopDevices(ctx context.Context, scope *tenant.Scope, f Filter, r Ranking) (*paging.List[DeviceFigures], error) {
	ranked, err := s.rankBy(ctx, scope, f, r, rollup.Device, personal, summary.SessionTime)
	if err != nil {
		return nil, err
	}
	ids := make([]string, len(ranked.Items))
	for i, item := range ranked.Items {
		ids[i] = item.Name
	}
	names, err := s.store.DeviceNames(ctx, scope, ids)
	if err != nil {
		return nil, err
	}
	list := &paging.List[DeviceFigures]{Items: make([]DeviceFigures, len(ids)), NextCursor: ranked.NextCursor}
	for i, item := range ranked.Items {
		id := ids[i]
		list.Items[i] = DeviceFigures{DeviceID: id, Name: cmp.Or(names[id], id), Figures: item.Figures, Previous: item.Previous}
	}
	return list, nil
}
