package timeline

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"
)

// These are the server's limits. The agent repeats them, since it links none of the server.
const maxNameBytes, maxTitleBytes = 256, 2048

// Label is what a Span saw: a window, a tab, or whether somebody was there.
type Label struct {
	app, title, domain string
	private, away      bool
}

// The labels of Timeline.Presence.
var (
	Present = &Label{}
	Away    = &Label{away: true}
)

// NewLabel describes a window or a tab. Of a URL it keeps the host, and of a
// private window only the application.
func NewLabel(app, title, address string, private bool) Label {
	l := Label{app: Name(app)}
	if private || saysPrivate(title) || browserOf(app) == tor {
		l.private = true
		return l
	}
	l.title = clip(title, maxTitleBytes)
	l.domain = domainOf(address)
	return l
}

// Name makes text fit where the server expects a name.
func Name(text string) string { return clip(text, maxNameBytes) }

// clip makes text valid UTF-8 of at most limit bytes, without NULs or outer space.
func clip(text string, limit int) string {
	text = strings.TrimSpace(strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", ""), "\uFFFD"))
	if len(text) <= limit {
		return text
	}
	for !utf8.RuneStart(text[limit]) {
		limit--
	}
	return strings.Clone(text[:limit])
}

// domainOf returns a web address's host. It is empty for a file, and for a browser's own pages.
func domainOf(address string) string {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(address), "://")
	if !strings.EqualFold(scheme, "https") && !strings.EqualFold(scheme, "http") {
		return ""
	}
	// Browsers take paths that url.Parse does not.
	if i := strings.IndexAny(rest, `/\?#`); i >= 0 {
		rest = rest[:i]
	}
	u, err := url.Parse("//" + rest[strings.LastIndexByte(rest, '@')+1:])
	if err != nil || len(u.Hostname()) > maxNameBytes {
		return ""
	}
	return strings.ToLower(u.Hostname())
}

// privateMarks are what browsers add to a private window's title. A page that
// merely mentions one loses its title and domain too.
var privateMarks = []string{
	"incognito", "inprivate", "private browsing", "private window", "(private)", "[private]",
	"inkognito", "incógnito", "инкогнито", "privater modus", "navigation privée", "navegación privada",
	"navegação privativa", "navegação privada", "navigazione anonima", "privénavigatie", "privat surfning", //nolint:misspell // Dutch
	"tryb prywatny", "приватный просмотр",
	"プライベートブラウジング", "シークレット", "隐私浏览", "无痕", "隱私瀏覽", "無痕", "사생활 보호", "시크릿",
}

const firefoxBrand = "Mozilla Firefox"

func saysPrivate(title string) bool {
	// In any language, Firefox's mark stands beside its name after the last dash.
	if end := lastPart(title); end != firefoxBrand && strings.Contains(end, firefoxBrand) {
		return true
	}
	lower := strings.ToLower(title)
	return slices.ContainsFunc(privateMarks, func(mark string) bool { return strings.Contains(lower, mark) })
}

// lastPart returns what follows a title's last dash, which is where a browser puts its name.
func lastPart(title string) string {
	for _, dash := range []string{" — ", " – ", " - "} {
		if i := strings.LastIndex(title, dash); i >= 0 {
			title = title[i+len(dash):]
		}
	}
	return strings.TrimSpace(title)
}

// compare orders spans that begin together, so that the same one always wins: the greater.
// A private window and an absence outrank the rest.
func (l *Label) compare(other *Label) int {
	return cmp.Or(cmp.Compare(l.rank(), other.rank()),
		cmp.Compare(l.app, other.app), cmp.Compare(l.title, other.title), cmp.Compare(l.domain, other.domain))
}

func (l *Label) rank() int {
	if l.private || l.away {
		return 1
	}
	return 0
}
