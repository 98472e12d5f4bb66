package main

import (
	"log/slog"
	"net"
	"strings"
	"testing"

	"sluice/internal/httpd/server"
)

func TestListeningBeyondLoopbackUnprotectedGetsAWarning(t *testing.T) {
	proxied, err := (&networkFlags{TrustedProxies: []string{"10.0.0.0/8"}}).network()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		ip   string
		n    network
		want bool
	}{
		{"127.0.0.1", network{}, false},
		{"::1", network{}, false},
		{"0.0.0.0", network{}, true},
		{"::", network{}, true},
		{"192.0.2.1", network{}, true},
		{"0.0.0.0", proxied, false},
		{"0.0.0.0", network{certificate: &server.Certificate{}}, false},
	} {
		var log strings.Builder
		c.n.warnIfExposed(slog.New(slog.NewTextHandler(&log, nil)), &net.TCPAddr{IP: net.ParseIP(c.ip), Port: 8080})
		if got := strings.Contains(log.String(), "--tls-cert"); got != c.want {
			t.Errorf("%+v: got the log %q", c, log.String())
		}
	}
}
