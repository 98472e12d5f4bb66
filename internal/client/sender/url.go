package sender

import (
	"fmt"
	"net/netip"
	"net/url"
	"strings"
)

// ServerURL checks an address as a user gave it, and completes it. Without a scheme
// it gets https, or http if it names this machine.
func ServerURL(text string) (string, error) {
	text = strings.TrimSpace(text)
	address := text
	bare := !strings.Contains(text, "://")
	if bare {
		address = "https://" + text
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || (u.Scheme != "http" && u.Scheme != "https") {
		return "", fmt.Errorf("%q is not an address like https://HOST or http://HOST:PORT", text)
	}
	if bare && isLoopback(u) {
		u.Scheme = "http"
	}
	return u.Scheme + "://" + u.Host + strings.TrimRight(u.EscapedPath(), "/"), nil
}

func isLoopback(u *url.URL) bool {
	ip, _ := netip.ParseAddr(u.Hostname())
	return u.Hostname() == "localhost" || ip.IsLoopback()
}

// IsExposed reports whether what is sent to an address crosses a network unencrypted.
func IsExposed(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Scheme == "http" && !isLoopback(u)
}
