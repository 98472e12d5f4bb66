package admin

import (
	"context"
	"encoding/base64"
	"math"
	"slices"
	"strings"

	"sluice/internal/catalog"
	"sluice/internal/event"
	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
	"sluice/internal/lib/valid"
	"sluice/internal/tenant"
)

// These bounds only catch mistakes. They are a part of the API, and schemas/openapi.yaml gives them.
const (
	maxToolNames = 100 // of domains, and of applications
	maxSeats     = 1_000_000
	maxSeatPrice = 10_000 // US dollars a month
)

// Catalog is an organization's tools: its own, then the built-in ones.
type Catalog struct {
	paging.List[catalog.Entry]
	Relabelling tenant.Relabelling `json:"relabelling"`
}

// ToolSettings are what may be set of a tool. Nil leaves one as it is.
type ToolSettings struct {
	Name     *string `json:"name"`
	Vendor   *string `json:"vendor"`
	Category *string `json:"category"`
	// Domains may be URLs, and Applications paths. Each list replaces the one before.
	Domains      *[]string `json:"domains"`
	Applications *[]string `json:"applications"`
	Disabled     *bool     `json:"disabled"`
	// Approved is yes, no or undecided. JSON may also say true or false.
	Approved *catalog.Approval `json:"approved"`
	Seats    Nullable[int64]   `json:"seats"`
	// SeatPrice is in US dollars a month, and is rounded to the cent.
	SeatPrice Nullable[float64] `json:"seatPriceUsd"`
}

// Catalog lists the tools to anyone who may read. Without a limit it lists them all.
func (s *Service) Catalog(ctx context.Context, scope *tenant.Scope, page paging.Page) (*Catalog, error) {
	tools, err := s.store.Tools(ctx, scope)
	if err != nil {
		return nil, err
	}
	// The cursor is the last tool's SortKey, which holds a NUL.
	after, err := base64.RawURLEncoding.DecodeString(page.Cursor)
	if err != nil || page.Cursor != "" && !slices.Contains(after, 0) {
		return nil, refusal.InvalidParameter("cursor %.64q is not a nextCursor of this list", page.Cursor)
	}
	if page.Limit == 0 {
		page.Limit = len(tools)
	}
	tools = slices.DeleteFunc(tools, func(e catalog.Entry) bool { return e.SortKey() <= string(after) })
	c := &Catalog{List: *paging.NewList(page, tools, func(e catalog.Entry) string {
		return base64.RawURLEncoding.EncodeToString([]byte(e.SortKey()))
	})}
	c.Relabelling, err = s.store.Relabelling(ctx, scope)
	return c, err
}

// Tool returns one of the catalog's.
func (s *Service) Tool(ctx context.Context, scope *tenant.Scope, id string) (catalog.Entry, error) {
	return s.store.Tool(ctx, scope, id)
}

// CreateTool adds a tool. Under the name of a built-in one, it adds the domains
// and applications to that.
func (s *Service) CreateTool(ctx context.Context, scope *tenant.Scope, in ToolSettings) (e catalog.Entry, err error) {
	if err := scope.Require(tenant.ManageCatalog); err != nil {
		return e, err
	}
	if in.Name == nil {
		return e, refusal.MissingField("name")
	}
	if err := in.check(); err != nil {
		return e, err
	}
	return s.store.CreateTool(ctx, scope, *in.Name, func(e *catalog.Entry) error {
		before := e.Tool
		e.Disabled = false
		in.apply(e)
		e.Name = before.Name
		e.Domains = union(before.Domains, e.Domains)
		e.Applications = union(before.Applications, e.Applications)
		if err := checkCount("domains", e.Domains); err != nil {
			return err
		}
		return checkCount("applications", e.Applications)
	})
}

// UpdateTool changes a tool, built-in or not.
func (s *Service) UpdateTool(ctx context.Context, scope *tenant.Scope, id string, in ToolSettings) (e catalog.Entry, err error) {
	if err := scope.Require(tenant.ManageCatalog); err != nil {
		return e, err
	}
	if err := in.check(); err != nil {
		return e, err
	}
	return s.store.UpdateTool(ctx, scope, id, in.apply)
}

// DeleteTool removes one of the organization's own tools, or disables a built-in one.
func (s *Service) DeleteTool(ctx context.Context, scope *tenant.Scope, id string) error {
	if err := scope.Require(tenant.ManageCatalog); err != nil {
		return err
	}
	if _, builtin := catalog.Shipped(strings.ToLower(id)); !builtin {
		return s.store.DeleteTool(ctx, scope, id)
	}
	_, err := s.store.UpdateTool(ctx, scope, id, func(e *catalog.Entry) { e.Disabled = true })
	return err
}

// RestoreTool enables a tool, and defines a built-in one as Sluice does again.
// Its approval and seats stay.
func (s *Service) RestoreTool(ctx context.Context, scope *tenant.Scope, id string) (e catalog.Entry, err error) {
	if err := scope.Require(tenant.ManageCatalog); err != nil {
		return e, err
	}
	return s.store.UpdateTool(ctx, scope, id, func(e *catalog.Entry) {
		e.Disabled = false
		if e.Builtin {
			e.Tool, _ = catalog.Shipped(e.ID)
		}
	})
}

// check refuses bad settings, and brings good ones into their stored spelling.
func (in *ToolSettings) check() error {
	if err := ifGiven(valid.RequiredText, "name", in.Name); err != nil {
		return err
	}
	if err := ifGiven(valid.OptionalText, "vendor", in.Vendor); err != nil {
		return err
	}
	if err := ifGiven(valid.OptionalText, "category", in.Category); err != nil {
		return err
	}
	if err := checkNames("domains", in.Domains, domainOf, "a domain like example.com, or a URL"); err != nil {
		return err
	}
	if err := checkNames("applications", in.Applications, catalog.BareName, "an application's name"); err != nil {
		return err
	}
	seats := in.Seats.Value
	price := in.SeatPrice.Value
	switch {
	case in.Name != nil && strings.EqualFold(*in.Name, catalog.Unknown):
		return refusal.BadValue("name", "%q is kept for AI use that names no tool", *in.Name)
	case in.Approved != nil && !slices.Contains([]catalog.Approval{catalog.Approved, catalog.Unapproved, catalog.Undecided}, *in.Approved):
		return refusal.BadValue("approved", "%.64q is not yes, no or undecided", *in.Approved)
	case seats != nil && (*seats < 0 || *seats > maxSeats):
		return refusal.BadValue("seats", "is %d; it must be from 0 to %d", *seats, maxSeats)
	case price != nil && (*price < 0 || *price > maxSeatPrice || math.IsNaN(*price)):
		return refusal.BadValue("seatPriceUsd", "is %v; it must be from 0 to %d", *price, maxSeatPrice)
	}
	if price != nil {
		*price = math.Round(*price*100) / 100
	}
	return nil
}

// checkNames spells each of *names as spell does, and drops blanks and repeats.
// spell returns "" for what is not the kind of name that is wanted.
func checkNames(field string, names *[]string, spell func(string) string, wanted string) error {
	if names == nil {
		return nil
	}
	if err := checkCount(field, *names); err != nil {
		return err
	}
	var clean []string
	for _, given := range *names {
		given = strings.TrimSpace(given)
		if given == "" {
			continue
		}
		name := spell(given)
		if err := valid.OptionalText(field, &name); err != nil {
			return err
		}
		if name == "" {
			return refusal.BadValue(field, "holds %.64q, which is not %s", given, wanted)
		}
		clean = append(clean, name)
	}
	*names = union(nil, clean)
	return nil
}

func checkCount(field string, names []string) error {
	if len(names) > maxToolNames {
		return refusal.BadValue(field, "has %d entries; the limit is %d", len(names), maxToolNames)
	}
	return nil
}

// domainOf takes "*.example.com" to mean example.com, which covers its subdomains.
func domainOf(text string) string {
	host := strings.TrimPrefix(strings.TrimPrefix(event.Host(text), "*"), ".")
	if strings.ContainsAny(host, `*,;"'<>`) || slices.Contains(strings.Split(host, "."), "") {
		return ""
	}
	return host
}

// union keeps the first of each name, in order. It is never nil.
func union(a, b []string) []string {
	all := []string{}
	for _, name := range slices.Concat(a, b) {
		if !slices.Contains(all, name) {
			all = append(all, name)
		}
	}
	return all
}

func (in *ToolSettings) apply(e *catalog.Entry) {
	setGiven(&e.Name, in.Name)
	setGiven(&e.Vendor, in.Vendor)
	setGiven(&e.Category, in.Category)
	setGiven(&e.Domains, in.Domains)
	setGiven(&e.Applications, in.Applications)
	setGiven(&e.Disabled, in.Disabled)
	setGiven(&e.Approved, in.Approved)
	in.Seats.applyTo(&e.Seats)
	in.SeatPrice.applyTo(&e.SeatPrice)
}
