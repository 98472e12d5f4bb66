package main

import (
	"log/slog"
	"net"

	"sluice/internal/httpd/server"
)

// listeners are a server's addresses. The last two may be nil.
type listeners struct {
	http, metrics, grpc net.Listener
}

// listen opens them all. Close the result, also after an error.
func (c *serveCommand) listen(reach network) (l listeners, err error) {
	if l.http, err = server.Listen(c.Listen); err != nil {
		return l, err
	}
	reach.warnIfExposed(slog.Default(), l.http.Addr().(*net.TCPAddr))
	if c.MetricsListen != "" {
		if l.metrics, err = server.Listen(c.MetricsListen); err != nil {
			return l, err
		}
	}
	if c.OTLPGRPCListen != "" {
		if l.grpc, err = server.Listen(c.OTLPGRPCListen); err != nil {
			return l, err
		}
		reach.warnIfExposed(slog.Default(), l.grpc.Addr().(*net.TCPAddr))
	}
	if reach.certificate != nil {
		if l.http = reach.certificate.Secure(l.http); l.grpc != nil {
			l.grpc = reach.certificate.SecureHTTP2(l.grpc)
		}
	}
	return l, nil
}

func (l listeners) close() {
	for _, listener := range []net.Listener{l.http, l.metrics, l.grpc} {
		if listener != nil {
			_ = listener.Close() // its server may have
		}
	}
}
