package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"sluice/internal/lib/pace"
)

// Certificate is a TLS certificate that follows its files.
type Certificate struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]
	// loaded is the files' content. It is compared instead of their modification
	// times, which would miss a swapped symlink.
	loaded []byte
}

// LoadCertificate reads a PEM chain and its key. Call Run to keep them current.
func LoadCertificate(certFile, keyFile string) (*Certificate, error) {
	c := &Certificate{certFile: certFile, keyFile: keyFile}
	return c, c.load()
}

func (c *Certificate) load() error {
	chain, err := os.ReadFile(c.certFile)
	if err != nil {
		return fmt.Errorf("cannot read --tls-cert: %w", err)
	}
	key, err := os.ReadFile(c.keyFile)
	if err != nil {
		return fmt.Errorf("cannot read --tls-key: %w", err)
	}
	both := bytes.Join([][]byte{chain, key}, nil)
	if c.loaded != nil && bytes.Equal(both, c.loaded) {
		return nil
	}
	pair, err := tls.X509KeyPair(chain, key)
	if err != nil {
		return fmt.Errorf("--tls-cert %s and --tls-key %s are not a PEM certificate and its unencrypted key: %s",
			c.certFile, c.keyFile, strings.TrimPrefix(err.Error(), "tls: "))
	}
	if expires := pair.Leaf.NotAfter; expires.Before(time.Now()) {
		slog.Warn("the TLS certificate has expired, and clients will refuse it", "file", c.certFile, "expired", expires)
	} else {
		slog.Info("loaded the TLS certificate", "file", c.certFile, "expires", expires)
	}
	c.current.Store(&pair)
	c.loaded = both
	return nil
}

// Run reads the files each second, until ctx ends. While they are broken, as
// between the writes of a renewal, the last good pair stays in use.
func (c *Certificate) Run(ctx context.Context) {
	outage := pace.Outage{Task: "reload the TLS certificate", Warning: "still serving the previous TLS certificate"}
	for pace.Sleep(ctx, time.Second) == nil {
		outage.Report(ctx, c.load())
	}
}

// Secure makes a listener speak TLS.
func (c *Certificate) Secure(l net.Listener) net.Listener { return c.secure(l, "http/1.1") }

// SecureHTTP2 is Secure for StartHTTP2.
func (c *Certificate) SecureHTTP2(l net.Listener) net.Listener { return c.secure(l, "h2") }

func (c *Certificate) secure(l net.Listener, protocol string) net.Listener {
	return tls.NewListener(l, &tls.Config{
		MinVersion: tls.VersionTLS12, NextProtos: []string{protocol},
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil },
	})
}

// Pinned is for a client in this process. It accepts this certificate and no other,
// whatever its names and whoever signed it.
func (c *Certificate) Pinned() *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, VerifyConnection: func(s tls.ConnectionState) error {
		if !s.PeerCertificates[0].Equal(c.current.Load().Leaf) {
			return errors.New("the server's certificate is not this process's")
		}
		return nil
	}}
}

// Host returns a name under which clients accept the certificate, if possible one
// that leads to ip without DNS.
func (c *Certificate) Host(ip net.IP) string {
	leaf := c.current.Load().Leaf
	if leaf.VerifyHostname(ip.String()) == nil {
		return ip.String()
	}
	if ip.IsLoopback() && leaf.VerifyHostname("localhost") == nil {
		return "localhost"
	}
	for _, name := range leaf.DNSNames {
		if !strings.HasPrefix(name, "*") {
			return name
		}
	}
	return ip.String()
}

// Trusted reports whether this machine's authorities vouch for the certificate.
func (c *Certificate) Trusted() bool {
	pair := c.current.Load()
	intermediates := x509.NewCertPool()
	for _, der := range pair.Certificate[1:] {
		if cert, err := x509.ParseCertificate(der); err == nil {
			intermediates.AddCert(cert)
		}
	}
	_, err := pair.Leaf.Verify(x509.VerifyOptions{Intermediates: intermediates})
	return err == nil
}
