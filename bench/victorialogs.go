package bench

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"time"
)

func (r *run) measureVictoriaLogs(ctx context.Context) (Baseline, error) {
	c, err := startChild(ctx, "/health", func(dir, addr string) []string {
		return []string{r.VictoriaLogs, "-storageDataPath=" + dir, "-httpListenAddr=" + addr, "-retentionPeriod=5y", "-loggerLevel=ERROR"}
	})
	if err != nil {
		return Baseline{}, err
	}
	defer c.stop()
	t, err := newTarget(c.url, "/insert/jsonline?_msg_field=windowTitle&_time_field=timestamp")
	if err != nil {
		return Baseline{}, err
	}
	b, err := r.floodBaseline(ctx, Baseline{Name: "VictoriaLogs", Note: "replies before disk, keeps duplicates; counted until its last reply"},
		func(rec *recorder) sink { return &httpSink{target: t, rec: rec} })
	if err != nil {
		return b, err
	}
	// It answers 200 also to lines that it drops, so ask what it took.
	peer := &server{url: c.url}
	if took := int64(peer.metric(ctx, `vl_rows_ingested_total{type="jsonline"}`)); took != b.Events {
		return b, fmt.Errorf("VictoriaLogs took %d of the %d events that it acknowledged", took, b.Events)
	}
	_, _ = call(ctx, http.MethodGet, c.url+"/internal/force_flush", "", "") // the pause is for versions without it
	pause(ctx, 6*time.Second)
	var size int64
	_ = filepath.WalkDir(c.data(), func(_ string, d fs.DirEntry, err error) error {
		if err == nil { // a merge may remove files meanwhile
			if info, err := d.Info(); err == nil && !d.IsDir() {
				size += info.Size()
			}
		}
		return nil
	})
	b.BytesPerEvent = float64(size) / float64(b.Events)
	return b, nil
}
