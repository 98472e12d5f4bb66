package bench

import (
	"context"
	"fmt"
	"io/fs"
	"net/http"
	"path/filepath"
	"time"

	"sluice/internal/lib/pace"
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
	_ = pace.Sleep(ctx, 6*time.Second)
	b.BytesPerEvent = float64(folderSize(c.data())) / float64(b.Events)
	return b, nil
}

// folderSize passes over the files that a merge removes meanwhile.
func folderSize(dir string) (size int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += info.Size()
		}
		return nil
	})
	return size
}
