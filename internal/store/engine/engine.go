// Package engine runs NATS JetStream, ClickHouse and Postgres for a server that
// was not given their URLs.
//
// Each engine listens on loopback only, behind a generated password. One that
// dies is restarted at the same URL for as long as it takes, and none outlives
// the server. After a SIGKILL of any of the processes, the next start needs no
// repair. Connections do not survive a restart: clients must reconnect.
//
// NATS runs inside this process, and the other two run as its children. Each has a
// supervisor (supervisor.go). Their programs are downloaded on first use (releases.go),
// and their data, ports and passwords live in the data folder (folder.go).
package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"sluice/internal/store/location"
)

// The engines' names in the data folder, in logs and in Pids.
const (
	natsName       = "nats"
	clickHouseName = "clickhouse"
	postgresName   = "postgres"
)

const loopback = "127.0.0.1"

// Config says which engines to embed, and where.
type Config struct {
	// DataDir holds the engines' data, passwords and logs. It is created if missing.
	DataDir string
	// NATS, ClickHouse and Postgres each embed that engine.
	NATS, ClickHouse, Postgres bool
	// Cold, unless nil, is where ClickHouse can keep old events.
	Cold *location.Location
	// Restoring makes the folder one that no server opens until Restored is called.
	Restoring bool
	// Log is told of restarts and of NATS's warnings. The default is slog.Default.
	Log *slog.Logger
	// Progress shows the first download of the engines' files. The default is silence.
	Progress io.Writer
}

// Any reports whether c embeds an engine.
func (c Config) Any() bool { return c.NATS || c.ClickHouse || c.Postgres }

// Engines is a set of running engines, and the lock on their data folder.
type Engines struct {
	// The URLs include credentials. An engine that is not embedded has "".
	NATSURL, ClickHouseURL, PostgresURL string
	// ColdPolicy is ClickHouse's storage policy, if it has cold storage.
	ColdPolicy string

	folder *folder
	nats   *natsServer

	mu          sync.Mutex // guards supervisors while the engines start
	supervisors []*supervisor

	stopOnce sync.Once
	stopErr  error
}

// Start locks the data folder, starts the chosen engines, and returns once each
// accepts logins. ctx bounds only the start. After an error nothing is running.
func Start(ctx context.Context, c Config) (*Engines, error) {
	if c.Log == nil {
		c.Log = slog.Default()
	}
	f, err := openFolder(ctx, c.DataDir)
	if err != nil {
		return nil, err
	}
	e := &Engines{folder: f}
	if err := e.start(ctx, c); err != nil {
		return nil, errors.Join(err, e.Stop())
	}
	return e, nil
}

func (e *Engines) start(ctx context.Context, c Config) error {
	if c.Restoring {
		if err := writeFile(e.folder.path(restoringFile), nil); err != nil {
			return err
		}
	} else if exists(e.folder.path(restoringFile)) {
		return fmt.Errorf("data folder %s holds a restore that did not finish; empty it, and restore again", e.folder.dir)
	}
	chosen, err := e.choose(ctx, c)
	if err != nil {
		return err
	}

	g, ctx := errgroup.WithContext(ctx)
	for name, eng := range chosen {
		g.Go(func() error {
			s, err := supervise(ctx, eng, c.Log.With("engine", name))
			if err != nil {
				return fmt.Errorf("start embedded %s: %w", name, err)
			}
			e.mu.Lock()
			defer e.mu.Unlock()
			e.supervisors = append(e.supervisors, s)
			return nil
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}

	s := &e.folder.state
	s.Embedded = slices.Sorted(maps.Keys(chosen))
	if c.ClickHouse && c.Cold != nil {
		s.Cold = c.Cold.String()
	}
	if c.ClickHouse && s.Cold != "" {
		e.ColdPolicy = coldPolicy
	}
	u := s.urls()
	e.NATSURL = u.NATS
	e.ClickHouseURL = u.ClickHouse
	e.PostgresURL = u.Postgres
	return e.folder.save()
}

// choose returns the engines that c embeds, by name. It downloads any files that they lack.
func (e *Engines) choose(ctx context.Context, c Config) (map[string]engine, error) {
	chosen := map[string]engine{}
	if c.ClickHouse {
		files, err := locate(ctx, clickHouseName, c.Progress)
		if err != nil {
			return nil, err
		}
		chosen[clickHouseName] = &clickHouse{folder: e.folder, files: files, cold: c.Cold}
	}
	if c.Postgres {
		files, err := locate(ctx, postgresName, c.Progress)
		if err != nil {
			return nil, err
		}
		chosen[postgresName] = &postgres{folder: e.folder, files: files}
	}
	if c.NATS {
		e.nats = &natsServer{folder: e.folder, log: c.Log}
		chosen[natsName] = e.nats
	}
	return chosen, nil
}

// Restored lets servers open the folder.
func (e *Engines) Restored() error { return os.Remove(e.folder.path(restoringFile)) }

// HasData reports whether a folder is a data folder.
func HasData(dataDir string) bool { return exists(filepath.Join(dataDir, stateFile)) }

// InProcessNATS connects to the embedded NATS server without a socket, also
// after a restart. Use it together with NATSURL, which holds the credentials.
// It is nil if NATS is not embedded.
func (e *Engines) InProcessNATS() nats.InProcessConnProvider {
	if e.nats == nil {
		return nil
	}
	return e.nats
}

// Stop shuts the engines down and unlocks the data folder. It leaves no process
// behind, even when it returns an error, and may be called more than once.
func (e *Engines) Stop() error {
	e.stopOnce.Do(func() {
		errs := make([]error, len(e.supervisors))
		var wg sync.WaitGroup
		for i, s := range e.supervisors {
			wg.Go(func() { errs[i] = s.stop() })
		}
		wg.Wait()
		e.stopErr = errors.Join(append(errs, e.folder.close())...)
	})
	return e.stopErr
}
