package main

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"strconv"
	"strings"

	"sluice/internal/httpd/server"
)

type networkFlags struct {
	TLSCert        string   `name:"tls-cert" help:"Serve HTTPS with this PEM certificate chain. It is read again when it changes." placeholder:"FILE"`
	TLSKey         string   `name:"tls-key" help:"The certificate's PEM key." placeholder:"FILE"`
	TrustedProxies []string `help:"Networks of the proxies whose X-Forwarded-For gives the client's address." placeholder:"CIDR"`
	PublicURL      string   `help:"Where browsers and agents reach the server, such as https://sluice.example.com." placeholder:"URL"`
}

// network is how clients reach the server.
type network struct {
	publicURL, certFile string
	proxies             server.Proxies
	// certificate is nil without TLS.
	certificate *server.Certificate
}

func (f *networkFlags) network() (network, error) {
	n := network{publicURL: strings.TrimSuffix(f.PublicURL, "/"), certFile: f.TLSCert}
	if f.PublicURL != "" && !isOrigin(n.publicURL) {
		return n, fmt.Errorf("--public-url is %q; give a scheme and a host without a path, like https://sluice.example.com", f.PublicURL)
	}
	var err error
	n.proxies, err = server.ParseProxies(f.TrustedProxies)
	if err != nil {
		return n, fmt.Errorf("--trusted-proxies: %w", err)
	}
	switch {
	case (f.TLSCert == "") != (f.TLSKey == ""):
		err = errors.New("--tls-cert and --tls-key go together; give both or neither")
	case f.TLSCert != "":
		n.certificate, err = server.LoadCertificate(f.TLSCert, f.TLSKey)
	}
	return n, err
}

// isOrigin reports whether an address is http or https and a host, with nothing more.
func isOrigin(address string) bool {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" {
		return false
	}
	return address == "https://"+u.Host || address == "http://"+u.Host
}

func (n network) warnIfExposed(log *slog.Logger, listening *net.TCPAddr) {
	if !listening.IP.IsLoopback() && n.certificate == nil && len(n.proxies) == 0 {
		log.Warn("listening beyond loopback without TLS, so passwords and keys cross the network in the clear; "+
			"give --tls-cert and --tls-key, or --trusted-proxies if a proxy in front ends TLS", "address", listening.String())
	}
}

// local turns an address that listens everywhere into one that can be dialed.
func local(listening *net.TCPAddr) *net.TCPAddr {
	if listening.IP.IsUnspecified() {
		return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: listening.Port}
	}
	return listening
}

// localURL reaches the server from this process.
func (n network) localURL(listening *net.TCPAddr) string {
	if n.certificate != nil {
		return "https://" + local(listening).String()
	}
	return "http://" + local(listening).String()
}

// shownURL is the address to give to people.
func (n network) shownURL(listening *net.TCPAddr) string {
	switch {
	case n.publicURL != "":
		return n.publicURL
	case n.certificate != nil:
		return "https://" + net.JoinHostPort(n.certificate.Host(local(listening).IP), strconv.Itoa(listening.Port))
	}
	return n.localURL(listening)
}

// curl is the start of a command line that accepts the server's certificate.
func (n network) curl() string {
	if n.certificate == nil || n.certificate.Trusted() {
		return "curl"
	}
	return "curl --cacert '" + strings.ReplaceAll(n.certFile, "'", `'\''`) + "'"
}
