package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats-server/v2/server"
)

const (
	// natsMaxStore is in effect no limit. The default is a share of the disk
	// that is free at the start, and a stream with a larger MaxBytes won't load.
	natsMaxStore  = 1 << 60
	natsMaxMemory = 64 << 20
	// natsRoom must be writable before a launch, as loading a stream writes too.
	natsRoom          = 1 << 20
	natsCheckInterval = 250 * time.Millisecond
)

// natsServer runs NATS inside this process.
type natsServer struct {
	folder  *folder
	log     *slog.Logger
	port    int
	current atomic.Pointer[server.Server] // nil between lives
}

// InProcessConn implements nats.InProcessConnProvider.
func (n *natsServer) InProcessConn() (net.Conn, error) {
	s := n.current.Load()
	if s == nil {
		return nil, errors.New("embedded NATS is not running")
	}
	return s.InProcessConn()
}

func (n *natsServer) prepare(ctx context.Context) (err error) {
	if err := os.MkdirAll(n.folder.path(natsName), 0o700); err != nil {
		return err
	}
	n.port, err = n.folder.port(ctx, natsName)
	return err
}

func (n *natsServer) launch(ctx context.Context) (life, error) {
	probe := n.folder.path(natsName, "room")
	err := writeSynced(probe, bytes.NewReader(make([]byte, natsRoom)), 0o600)
	if err := errors.Join(err, os.RemoveAll(probe)); err != nil {
		return nil, fmt.Errorf("check for room on the disk: %w", err)
	}

	s, err := server.NewServer(&server.Options{
		ServerName:         "sluice",
		Host:               loopback,
		Port:               n.port,
		Username:           "sluice",
		Password:           n.folder.state.Passwords.NATS,
		NoSigs:             true,
		JetStream:          true,
		StoreDir:           n.folder.path(natsName),
		SyncAlways:         true,
		JetStreamMaxStore:  natsMaxStore,
		JetStreamMaxMemory: natsMaxMemory,
	})
	if err != nil {
		return nil, err
	}
	l := &natsLife{owner: n, server: s, log: n.log.With("engine", natsName), failed: make(chan error, 1)}
	s.SetLogger(l, false, false)
	s.Start() // returns once the streams are loaded
	err = waitFor(ctx, loginPatience, func() error {
		if len(l.failed) == 0 && !s.ReadyForConnections(pollInterval) {
			return errors.New("it does not accept connections")
		}
		return nil
	})
	if len(l.failed) > 0 {
		err = <-l.failed
	}
	if err != nil {
		return nil, errors.Join(err, l.stop())
	}
	n.current.Store(s)
	return l, nil
}

// natsLife is one server. It is also that server's logger, because the log is
// the only place where some failures show.
type natsLife struct {
	owner  *natsServer
	server *server.Server
	log    *slog.Logger
	failed chan error // the first failure that only a restart cures
}

func (l *natsLife) wait(ctx context.Context) error {
	tick := time.NewTicker(natsCheckInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-l.failed:
			return err
		case <-tick.C:
			if !l.server.Running() || !l.server.JetStreamEnabled() {
				return errors.New("JetStream shut down")
			}
		}
	}
}

func (l *natsLife) stop() error {
	l.owner.current.Store(nil)
	l.server.Shutdown()
	l.server.WaitForShutdown()
	return nil
}

func (l *natsLife) fail(message string) {
	select {
	case l.failed <- errors.New(message):
	default:
	}
}

// Fatalf and the methods below implement server.Logger.
func (l *natsLife) Fatalf(format string, v ...any) { l.fail(fmt.Sprintf(format, v...)) }

func (l *natsLife) Errorf(format string, v ...any) {
	message := fmt.Sprintf(format, v...)
	l.log.Error(message)
	// After one failed write, as on a full disk, a stream refuses every later
	// one, while the server and JetStream stay up.
	if strings.Contains(strings.ToLower(message), "critical write error") {
		l.fail(message)
	}
}

func (l *natsLife) Warnf(format string, v ...any) {
	message := strings.TrimSpace(fmt.Sprintf(format, v...))
	switch {
	case strings.HasPrefix(message, "Plaintext passwords"): // ours is random, and in no config file
	case strings.HasPrefix(message, "Error recreating stream"): // the server would go on without it
		l.fail(message)
	default:
		l.log.Warn(message)
	}
}

func (*natsLife) Noticef(string, ...any) {}
func (*natsLife) Debugf(string, ...any)  {}
func (*natsLife) Tracef(string, ...any)  {}
