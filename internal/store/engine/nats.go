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
	natsMaxStore = 1 << 60
	// natsMaxMemory bounds the streams that are kept in memory. Ours is on disk.
	natsMaxMemory = 64 << 20
	// natsFreeSpace must be writable before a launch, as loading a stream writes too.
	natsFreeSpace = 1 << 20
	// natsCheckInterval is how often JetStream is asked whether it still runs, since it can
	// shut down while the server stays up.
	natsCheckInterval = 250 * time.Millisecond
)

// natsServer runs NATS inside this process.
type natsServer struct {
	folder  *folder
	log     *slog.Logger
	port    int
	current atomic.Pointer[server.Server] // nil during a restart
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

func (n *natsServer) launch(ctx context.Context) (instance, error) {
	probe := n.folder.path(natsName, "room")
	err := writeSynced(probe, bytes.NewReader(make([]byte, natsFreeSpace)), 0o600)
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
	i := &natsInstance{owner: n, server: s, log: n.log.With("engine", natsName), failed: make(chan error, 1)}
	s.SetLogger(i, false, false)
	s.Start() // returns once the streams are loaded
	err = waitFor(ctx, loginTimeout, func() error {
		if len(i.failed) == 0 && !s.ReadyForConnections(pollInterval) {
			return errors.New("it does not accept connections")
		}
		return nil
	})
	if len(i.failed) > 0 {
		err = <-i.failed
	}
	if err != nil {
		return nil, errors.Join(err, i.stop())
	}
	n.current.Store(s)
	return i, nil
}

// natsInstance is one server. It is also that server's logger, because the log is
// the only place where some failures show.
type natsInstance struct {
	owner  *natsServer
	server *server.Server
	log    *slog.Logger
	failed chan error // the first failure that only a restart cures
}

func (i *natsInstance) wait(ctx context.Context) error {
	tick := time.NewTicker(natsCheckInterval)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-i.failed:
			return err
		case <-tick.C:
			if !i.server.Running() || !i.server.JetStreamEnabled() {
				return errors.New("JetStream shut down")
			}
		}
	}
}

func (i *natsInstance) stop() error {
	i.owner.current.Store(nil)
	i.server.Shutdown()
	i.server.WaitForShutdown()
	return nil
}

func (i *natsInstance) fail(message string) {
	select {
	case i.failed <- errors.New(message):
	default:
	}
}

// Fatalf and the methods below implement server.Logger.
func (i *natsInstance) Fatalf(format string, v ...any) { i.fail(fmt.Sprintf(format, v...)) }

func (i *natsInstance) Errorf(format string, v ...any) {
	message := fmt.Sprintf(format, v...)
	i.log.Error(message)
	// After one failed write, as on a full disk, a stream refuses every later
	// one, while the server and JetStream stay up.
	if strings.Contains(strings.ToLower(message), "critical write error") {
		i.fail(message)
	}
}

func (i *natsInstance) Warnf(format string, v ...any) {
	message := strings.TrimSpace(fmt.Sprintf(format, v...))
	switch {
	case strings.HasPrefix(message, "Plaintext passwords"): // ours is random, and in no config file
	case strings.HasPrefix(message, "Error recreating stream"): // the server would go on without it
		i.fail(message)
	default:
		i.log.Warn(message)
	}
}

func (*natsInstance) Noticef(string, ...any) {}
func (*natsInstance) Debugf(string, ...any)  {}
func (*natsInstance) Tracef(string, ...any)  {}
