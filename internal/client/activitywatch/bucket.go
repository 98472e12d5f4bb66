// Package activitywatch reads ActivityWatch, from its server or from an export.
// Both give the same events for the same data, so neither counts on top of the other.
//
// ActivityWatch has watchers, small programs that each record one thing: the window with
// the focus, absence ("afk"), or a browser's tab. Each writes to a bucket of its own. This
// package groups the buckets by machine, and package timeline makes the events.
package activitywatch

import (
	"cmp"
	"strings"

	"sluice/internal/client/timeline"
)

// The types of bucket that matter.
const (
	windowType   = "currentwindow"
	presenceType = "afkstatus"
	tabType      = "web.tab.current"
)

const unknownHost = "unknown"

// bucket is one watcher's record.
type bucket struct {
	ID       string `json:"id"`
	Type     string `json:"type"`
	Hostname string `json:"hostname"`

	spans []timeline.Span
}

// origin is the machine from which aw-sync copied the bucket, if it did.
func (b *bucket) origin() string {
	_, origin, _ := strings.Cut(b.ID, "-synced-from-")
	return origin
}

func (b *bucket) host() string {
	if host := hostName(b.Hostname); host != unknownHost {
		return host
	}
	return hostName(b.origin())
}

// hostName drops the suffix that macOS adds on some networks.
func hostName(name string) string {
	return cmp.Or(strings.TrimSuffix(timeline.Name(strings.ToLower(name)), ".local"), unknownHost)
}

// browser takes "firefox" from an id like aw-watcher-web-firefox_HOST.
func (b *bucket) browser() string {
	name, _, _ := strings.Cut(strings.TrimPrefix(b.ID, "aw-watcher-web-"), "_")
	name, _, _ = strings.Cut(name, "-synced-from-")
	return name
}

// machine is the buckets of one host.
type machine struct {
	host                    string
	windows, presence, tabs []*bucket
	// local is false if all its windows were synced from elsewhere.
	local bool
}

// machines groups buckets by the hosts that have windows. A browser cannot always
// learn its host's name, so tabs of no such host go to each local one, where they
// count only while that browser has the focus.
func machines(buckets []*bucket) map[string]*machine {
	all := map[string]*machine{}
	for _, b := range buckets {
		if b.Type == windowType {
			m := all[b.host()]
			if m == nil {
				m = &machine{host: b.host()}
				all[m.host] = m
			}
			m.windows = append(m.windows, b)
			m.local = m.local || b.origin() == ""
		}
	}
	for _, b := range buckets {
		hostless := all[b.host()] == nil && b.origin() == ""
		for _, m := range all {
			own := m.host == b.host()
			switch {
			case b.Type == presenceType && own:
				m.presence = append(m.presence, b)
			case b.Type == tabType && (own || (hostless && m.local)):
				m.tabs = append(m.tabs, b)
			}
		}
	}
	return all
}

// timeline gathers the spans that the buckets hold.
func (m *machine) timeline() *timeline.Timeline {
	t := &timeline.Timeline{Host: m.host, Tabs: map[string][]timeline.Span{}}
	for _, b := range m.windows {
		t.Windows = append(t.Windows, b.spans...)
	}
	for _, b := range m.presence {
		t.Presence = append(t.Presence, b.spans...)
	}
	for _, b := range m.tabs {
		t.Tabs[b.browser()] = append(t.Tabs[b.browser()], b.spans...)
	}
	return t
}
