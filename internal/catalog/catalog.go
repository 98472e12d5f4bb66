// Package catalog knows which domains and applications are AI tools, and what an
// organization pays for models. No price is built in.
//
// Sluice ships a list of tools. An organization may add its own, and override or disable
// the built-in ones. Entries merges the two into the list that an admin sees, and Of turns
// that list into a Catalog, which labels events. The package does no I/O, and a Catalog
// is safe for concurrent use.
package catalog

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"

	"sluice/schemas"
)

// Unknown is the name under which AI use counts when no tool is named.
const Unknown = "unknown"

// Tool is one AI product.
type Tool struct {
	Name         string   `json:"name"`
	Vendor       string   `json:"vendor"`
	Category     string   `json:"category"`
	Domains      []string `json:"domains"`
	Applications []string `json:"applications"`
}

// Catalog finds tools and prices. It never changes once made.
type Catalog struct {
	byDomain, byApplication, byName map[string]string
	prices                          map[string]ModelPrice // by FoldModel
}

// BuiltinTools returns the tools that ship with Sluice. Do not change them.
var BuiltinTools = sync.OnceValue(func() []Tool {
	var tools []Tool
	if err := json.Unmarshal(schemas.Catalog, &tools); err != nil {
		panic(fmt.Errorf("read the built-in catalog: %w", err))
	}
	return tools
})

// Builtin is the catalog of BuiltinTools.
var Builtin = sync.OnceValue(func() *Catalog { return New(BuiltinTools()) })

// New indexes tools. Where two claim one name, the later has it.
func New(tools []Tool) *Catalog {
	c := &Catalog{byDomain: map[string]string{}, byApplication: map[string]string{}, byName: map[string]string{}}
	for _, t := range tools {
		c.byName[strings.ToLower(t.Name)] = t.Name
		for _, d := range t.Domains {
			c.byDomain[strings.ToLower(d)] = t.Name
		}
		for _, a := range t.Applications {
			c.byApplication[BareName(a)] = t.Name
		}
	}
	return c
}

// Match returns the name of the tool that a window shows, or "". It tries the domain,
// which must be in lower case, then each of its parent domains, and then the application.
func (c *Catalog) Match(application, domain string) string {
	for domain != "" {
		if name, ok := c.byDomain[domain]; ok {
			return name
		}
		_, domain, _ = strings.Cut(domain, ".")
	}
	return c.byApplication[BareName(application)]
}

// Canonical returns the catalog's name for a tool that a sender named, or else
// the sender's own.
func (c *Catalog) Canonical(name string) string {
	lower := strings.ToLower(name)
	if known, ok := c.byName[lower]; ok {
		return known
	}
	if known := c.Match(name, lower); known != "" {
		return known
	}
	return name
}

// BareName drops an application's folder, case and extension.
func BareName(application string) string {
	name := strings.ToLower(application[strings.LastIndexAny(application, `/\`)+1:])
	return strings.TrimSuffix(strings.TrimSuffix(name, ".exe"), ".app")
}
