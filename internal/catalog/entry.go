package catalog

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"sync"
)

// Approval is what an organization has decided about a tool.
type Approval string

// The three answers to whether a tool is approved.
const (
	Approved   Approval = "yes"
	Unapproved Approval = "no"
	Undecided  Approval = "undecided"
)

// UnmarshalJSON takes true and false for yes and no. It leaves the check of any
// other value to its caller, who can name the field.
func (a *Approval) UnmarshalJSON(text []byte) error {
	switch word := strings.ToLower(strings.Trim(string(text), `"`)); word {
	case "true":
		*a = Approved
	case "false":
		*a = Unapproved
	default:
		*a = Approval(word)
	}
	return nil
}

// Entry is a tool as one organization has it.
type Entry struct {
	// ID is a UUID for an organization's own tool, and a name like claude-code for a built-in one.
	ID string `json:"id"`
	Tool
	Builtin bool `json:"builtin"`
	// Overridden marks a built-in tool that the organization has defined differently.
	Overridden bool `json:"overridden"`
	// Disabled keeps the tool from matching anything.
	Disabled bool     `json:"disabled"`
	Approved Approval `json:"approved"`
	// Seats and SeatPrice, in US dollars a month, are nil if not recorded.
	Seats     *int64   `json:"seats,omitempty"`
	SeatPrice *float64 `json:"seatPriceUsd,omitempty"`
}

var notInID = regexp.MustCompile(`[^a-z0-9]+`)

// shipped holds the built-in tools by id. Organizations store these ids, so a
// built-in tool's name must not change.
var shipped = sync.OnceValue(func() map[string]Tool {
	tools := map[string]Tool{}
	for _, t := range BuiltinTools() {
		tools[notInID.ReplaceAllString(strings.ToLower(t.Name), "-")] = t
	}
	return tools
})

// Shipped returns a built-in tool as Sluice defines it.
func Shipped(id string) (t Tool, ok bool) {
	t, ok = shipped()[id]
	return t, ok
}

// Entries completes what an organization has stored with the built-in tools. A
// stored entry has a Tool only if it is the organization's own or overrides one.
// Its own tools come first, and each kind is in the order of its names.
func Entries(stored []Entry) []Entry {
	var all []Entry
	seen := map[string]bool{}
	for _, e := range stored {
		t, builtin := Shipped(e.ID)
		seen[e.ID] = true
		e.Builtin = builtin
		e.Overridden = builtin && e.Name != ""
		if e.Name == "" {
			e.Tool = t
		}
		if e.Name != "" { // or else it is a tool that Sluice no longer ships
			all = append(all, e)
		}
	}
	for id, t := range shipped() {
		if !seen[id] {
			all = append(all, Entry{ID: id, Tool: t, Builtin: true, Approved: Undecided})
		}
	}
	slices.SortFunc(all, func(a, b Entry) int { return cmp.Compare(a.SortKey(), b.SortKey()) })
	return all
}

// SortKey is the text by which Entries sorts, so it can serve as a cursor into that list.
func (e *Entry) SortKey() string {
	kind := "0"
	if e.Builtin {
		kind = "1"
	}
	return kind + strings.ToLower(e.Name) + "\x00" + e.ID
}

// claims returns the domains and applications that the organization itself gave the tool.
func (e *Entry) claims() Tool {
	t, _ := Shipped(e.ID)
	without := func(list, builtin []string) []string {
		return slices.DeleteFunc(slices.Clone(list), func(name string) bool { return slices.Contains(builtin, name) })
	}
	return Tool{Name: e.Name, Domains: without(e.Domains, t.Domains), Applications: without(e.Applications, t.Applications)}
}

// Of indexes an organization's entries. What it claims itself beats what is built in.
func Of(entries []Entry) *Catalog {
	var builtin, own []Tool
	for _, e := range entries {
		if e.Disabled {
			continue
		}
		if e.Builtin {
			builtin = append(builtin, e.Tool)
		}
		if !e.Builtin || e.Overridden {
			own = append(own, e.claims())
		}
	}
	c := New(append(builtin, own...))
	// Senders go on calling a renamed tool by its usual name.
	for _, e := range entries {
		t, _ := Shipped(e.ID)
		if usual := strings.ToLower(t.Name); e.Overridden && !e.Disabled && c.byName[usual] == "" {
			c.byName[usual] = e.Name
		}
	}
	return c
}

// Clash returns the field and value in which e collides with another of the
// entries, and that entry's name. All three are empty if it collides with none.
func (e *Entry) Clash(entries []Entry) (field, value, other string) {
	mine := e.claims()
	for _, o := range entries {
		if o.ID == e.ID {
			continue
		}
		if strings.EqualFold(o.Name, e.Name) {
			return "name", e.Name, o.Name
		}
		if o.Disabled || e.Disabled {
			continue
		}
		theirs := o.claims()
		for _, d := range mine.Domains {
			if slices.Contains(theirs.Domains, d) {
				return "domain", d, o.Name
			}
		}
		for _, a := range mine.Applications {
			if slices.Contains(theirs.Applications, a) {
				return "application", a, o.Name
			}
		}
	}
	return "", "", ""
}

// MatchesLike reports whether two entries give the same events the same label.
func (e *Entry) MatchesLike(o *Entry) bool {
	same := func(a, b []string) bool {
		return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
	}
	if e.Disabled || o.Disabled {
		return e.Disabled == o.Disabled
	}
	return e.Name == o.Name && same(e.Domains, o.Domains) && same(e.Applications, o.Applications)
}
