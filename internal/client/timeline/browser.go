package timeline

import (
	"strings"
	"unicode"
)

const (
	chrome  = "chrome"
	brave   = "brave"
	firefox = "firefox"
	tor     = "tor"
)

// browsers maps a word of an application's name to the browser's.
var browsers = map[string]string{
	"chrome": chrome, "chromium": chrome, "thorium": chrome, "brave": brave,
	"firefox": firefox, "firefoxdeveloperedition": firefox, "nightly": firefox, "navigator": firefox,
	"librewolf": firefox, "waterfox": firefox, "floorp": firefox, "zen": firefox, "iceweasel": firefox,
	"msedge": "edge", "edge": "edge", "opera": "opera", "vivaldi": "vivaldi", "safari": "safari",
	"arc": "arc", "dia": "dia", "comet": "comet", "atlas": "atlas", "orion": "orion", "helium": "helium",
	"yandex": "yandex", "whale": "whale", "duckduckgo": "duckduckgo", "epiphany": "epiphany", "falkon": "falkon",
	"konqueror": "konqueror", "qutebrowser": "qutebrowser", "iexplore": "iexplore", "browser": "browser",
	"tor": tor, "torbrowser": tor, "mullvad": tor, "mullvadbrowser": tor,
}

// browserOf names the browser that an application is, or returns "".
func browserOf(app string) string {
	for word := range strings.FieldsFuncSeq(strings.ToLower(app), func(r rune) bool { return !unicode.IsLetter(r) }) {
		if name, ok := browsers[word]; ok {
			return name
		}
	}
	return ""
}

// A tab's report may come up to tabLead before its window's, and outlast it by tabTrail.
const tabLead, tabTrail = 5 * second, 90 * second

// page returns the domain and title that may leave from a browser's window.
//
// Chrome and others do not mark a private window's title, so a browser's title
// counts as private unless something shows that it is not.
func (c *cell) page(window *Label, browser string, at int64) (domain, title string) {
	// The macOS watcher reads these browsers' URLs, and can tell their private windows.
	if window.domain != "" && (browser == chrome || browser == brave) {
		return window.domain, window.title
	}
	var own *Label // a tab of this browser's that is open now, but has another title
	for _, tabs := range c.tabs {
		tab, open := find(tabs.spans, at)
		switch {
		case !open:
		// Any browser's tab will do if the title agrees, since Edge and others report as Chrome.
		case tab.title != "" && strings.HasPrefix(window.title, tab.title):
			return tab.domain, tab.title
		case tabs.browser == browser && !c.mayBePrivate(tab, at):
			own = tab.Label
		}
	}
	if own != nil {
		domain = own.domain
	}
	if browser == firefox && lastPart(window.title) == firefoxBrand && (own == nil || !own.private) {
		title = window.title
	}
	return domain, title
}

// mayBePrivate reports whether a tab overlaps a private window near this instant, and so
// may belong to it.
func (c *cell) mayBePrivate(tab Span, at int64) bool {
	for _, w := range c.private {
		if tab.Start < w.End && w.Start < tab.End && w.Start-tabLead <= at && at < w.End+tabTrail {
			return true
		}
	}
	return false
}
