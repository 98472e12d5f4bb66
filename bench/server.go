package bench

import (
	"context"
	"strings"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/engine"
	"sluice/internal/store/warehouse"
)

// server is the Sluice under test.
type server struct {
	url    string
	target target
	own    *child // nil for a server given by its URL
}

func openServer(ctx context.Context, c Config) (s *server, err error) {
	s = &server{url: strings.TrimSuffix(c.URL, "/")}
	if s.url == "" {
		if _, err := engine.Fetch(ctx, c.Progress); err != nil {
			return nil, err
		}
		s.own, err = startChild(ctx, "/readyz", func(dir, addr string) []string {
			return []string{c.Binary, "serve", "--data", dir, "--listen", addr, "--open-registration"}
		})
		if err != nil {
			return nil, err
		}
		s.url = s.own.url
	}
	s.target, err = newTarget(s.url, "/api/agent/batch")
	return s, err
}

// close stops a server that the run started, and returns the first warnings of its log.
func (s *server) close() (warnings []string) {
	if s.own == nil {
		return nil
	}
	s.own.stop()
	for line := range strings.Lines(s.own.log.String()) {
		if (strings.Contains(line, "level=WARN") || strings.Contains(line, "level=ERROR")) && len(warnings) < 50 {
			warnings = append(warnings, strings.TrimSpace(line))
		}
	}
	return warnings
}

func (s *server) newSink(rec *recorder) func() sink {
	return func() sink { return &httpSink{target: s.target, rec: rec} }
}

// storage returns the bytes on disk for each event, by table. It is nil for a
// server given by its URL.
func (s *server) storage(ctx context.Context, merge bool, events int64) (map[string]float64, error) {
	if s.own == nil {
		return nil, nil
	}
	urls, err := engine.Running(s.own.data())
	if err != nil {
		return nil, err
	}
	db, err := warehouse.Open(ctx, urls.ClickHouse)
	if err != nil {
		return nil, err
	}
	defer db.Close()
	sizes, err := tableSizes(ctx, db, events)
	if err != nil || !merge {
		return sizes, err
	}
	for table := range sizes {
		if err := db.Maintain(ctx, "OPTIMIZE TABLE "+table+" FINAL"); err != nil {
			return nil, err
		}
	}
	return tableSizes(ctx, db, events)
}

func tableSizes(ctx context.Context, db *warehouse.DB, events int64) (map[string]float64, error) {
	var (
		tables proto.ColStr
		bytes  proto.ColUInt64
	)
	sizes := map[string]float64{}
	err := db.Do(ctx, ch.Query{
		Body:   "SELECT table, sum(bytes_on_disk) AS bytes FROM system.parts WHERE active AND database = currentDatabase() GROUP BY table",
		Result: proto.Results{{Name: "table", Data: &tables}, {Name: "bytes", Data: &bytes}},
		OnResult: func(context.Context, proto.Block) error {
			for i, n := range bytes {
				sizes[tables.Row(i)] = float64(n) / float64(max(events, 1))
			}
			return nil
		},
	})
	return sizes, err
}
