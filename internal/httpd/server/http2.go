package server

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"sluice/internal/lib/guard"
)

// StartHTTP2 serves HTTP/2 alone on l, with or without TLS, until ctx ends or stop
// is called. stop returns once the requests in flight have finished.
func StartHTTP2(ctx context.Context, l net.Listener, handler http.Handler) (stop func()) {
	srv := &http.Server{
		Handler: guarded(handler), Protocols: new(http.Protocols), MaxHeaderBytes: headerBytes,
		ReadHeaderTimeout: readTimeout, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute, IdleTimeout: idleTimeout,
		// What a connection may buffer is outside the budget of a Body, so it is small.
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: 32, MaxReadFrameSize: 16 << 10,
			MaxReceiveBufferPerConnection: 256 << 10, MaxReceiveBufferPerStream: 256 << 10,
		},
		ErrorLog: slog.NewLogLogger(slog.Default().Handler(), slog.LevelDebug),
	}
	srv.Protocols.SetHTTP2(true)
	srv.Protocols.SetUnencryptedHTTP2(true)
	go func() {
		if err := srv.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			slog.Error("no longer serving HTTP/2", "address", l.Addr().String(), "error", err)
		}
	}()
	ctx, cancel := context.WithCancel(ctx)
	drained := make(chan struct{})
	context.AfterFunc(ctx, func() {
		defer close(drained)
		drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
		defer cancel()
		if err := srv.Shutdown(drain); err != nil {
			_ = srv.Close() // their senders will retry
		}
	})
	return func() {
		cancel()
		<-drained
	}
}

// guarded answers a request whose handler panics. Left alone, net/http would cut
// the stream, and log the cause among its complaints about clients.
func guarded(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		err := guard.Run(func() error {
			handler.ServeHTTP(w, req)
			return nil
		})
		if err == nil {
			return
		}
		slog.Error("a request panicked", "path", req.URL.Path)
		if !strings.HasPrefix(req.Header.Get("Content-Type"), "application/grpc") {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		const internal = "13" // gRPC's 500
		w.Header().Set("Content-Type", "application/grpc")
		w.Header().Set("Grpc-Status", internal)
		w.Header().Set("Grpc-Message", err.Error())
	})
}
