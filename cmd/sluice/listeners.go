package main

import (
	"log/slog"
	"net"

	"sluice/internal/httpd/server"
)

// listeners are a server's addresses. metrics and grpc are nil unless a flag gives them.
type listeners struct {
	http, metrics, grpc net.Listener
}

// open listens on each address that the flags give. Call close also after an error.
func (l *listeners) open(c *serveCommand, n network) (err error) {
	l.http, err = server.Listen(c.Listen)
	if err != nil {
		return err
	}
	n.warnIfExposed(slog.Default(), l.http.Addr().(*net.TCPAddr))
	if n.certificate != nil {
		l.http = n.certificate.Secure(l.http)
	}

	if c.MetricsListen != "" {
		l.metrics, err = server.Listen(c.MetricsListen)
		if err != nil {
			return err
		}
	}

	if c.OTLPGRPCListen != "" {
		l.grpc, err = server.Listen(c.OTLPGRPCListen)
		if err != nil {
			return err
		}
		n.warnIfExposed(slog.Default(), l.grpc.Addr().(*net.TCPAddr))
		if n.certificate != nil {
			l.grpc = n.certificate.SecureHTTP2(l.grpc)
		}
	}
	return nil
}

func (l *listeners) close() {
	for _, listener := range []net.Listener{l.http, l.metrics, l.grpc} {
		if listener != nil {
			_ = listener.Close() // its server may have closed it already
		}
	}
}
