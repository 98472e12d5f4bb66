package event

import (
	"bytes"
	"net/netip"
	"unicode"
	"unicode/utf8"
)

// host reduces a URL or a domain to its host in lower case, without port or
// final dot. It is empty for text that names none, such as about:blank, a path,
// or words typed into an address bar.
func (d *Decoder) host(text []byte) []byte {
	if isCleanHost(text) {
		return text
	}
	name := bytes.TrimRight(hostPart(text), ".")
	if len(name) > utf8.UTFMax*MaxNameBytes { // too long in any letter case
		return name
	}
	start := len(d.scratch)
	for len(name) > 0 {
		r, size := utf8.DecodeRune(name)
		if unicode.IsSpace(r) || unicode.IsControl(r) {
			return nil
		}
		d.scratch = utf8.AppendRune(d.scratch, unicode.ToLower(r))
		name = name[size:]
	}
	return d.scratch[start:len(d.scratch):len(d.scratch)]
}

// isCleanHost reports whether text is already as it is stored, which it usually is.
func isCleanHost(text []byte) bool {
	for _, c := range text {
		if c-'a' >= 26 && c != '.' && c != '-' && !isDigit(c) {
			return false
		}
	}
	return at(text, len(text)-1) != '.'
}

// hostPart strips a URL of its scheme, user, port and path.
func hostPart(text []byte) []byte {
	// Without a scheme, "a:b" may be a host and a port or a URL like about:blank.
	bare := true
	if i := bytes.IndexAny(text, `/\?#`); i >= 0 && hasPrefix(text[i:], "//") && (i == 0 || text[i-1] == ':') {
		text = text[i+2:]
		bare = false
	}
	if i := bytes.IndexAny(text, `/\?#`); i >= 0 {
		text = text[:i]
	}
	if i := bytes.LastIndexByte(text, '@'); i >= 0 {
		if bare {
			return nil
		}
		text = text[i+1:]
	}
	name, port, hasPort := bytes.Cut(text, []byte(":"))
	switch {
	case at(text, 0) == '[':
		name, _, _ = bytes.Cut(text[1:], []byte("]"))
		return ipv6(name)
	case bytes.IndexByte(port, ':') >= 0:
		return ipv6(text)
	case bare && hasPort && (len(port) == 0 || skipDigits(port, 0) < len(port)):
		return nil
	}
	return name
}

// ipv6 returns text if it is an IPv6 address.
func ipv6(text []byte) []byte {
	const longest = len("ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255")
	if len(text) > longest {
		return nil
	}
	if address, err := netip.ParseAddr(string(text)); err != nil || !address.Is6() || address.Zone() != "" {
		return nil
	}
	return text
}

// within reports whether host is domain or one of its subdomains.
func within(host, domain []byte) bool {
	rest, ok := bytes.CutSuffix(host, domain)
	return ok && (len(rest) == 0 || rest[len(rest)-1] == '.')
}

// Host spells a domain, or the host of a URL, as an event's domain is stored. It
// is empty for text that names none.
func Host(text string) string { return string(new(Decoder).host([]byte(text))) }
