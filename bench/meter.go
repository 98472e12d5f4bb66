package bench

import (
	"context"
	"os"
	"sync"
	"time"

	"sluice/internal/lib/pace"
	"sluice/internal/lib/proc"
	"sluice/internal/store/engine"
)

// meter samples the CPU and memory of the processes in a run, twice a second.
type meter struct {
	watched []watched
	stop    func()
}

type watched struct {
	name  string
	read  func() proc.Usage
	first proc.Usage
	peak  int64
}

// meter starts to watch the generator and the server's processes. Of a server given by its
// URL, it knows only what the metrics tell.
func (s *server) meter(ctx context.Context) *meter {
	m := &meter{}
	watch := func(name string, read func() proc.Usage) {
		if first := read(); first.Bytes > 0 {
			m.watched = append(m.watched, watched{name: name, read: read, first: first, peak: first.Bytes})
		}
	}
	watch("generator", func() proc.Usage { return proc.Of(os.Getpid()) })
	if s.own == nil {
		watch("sluice", func() proc.Usage {
			return proc.Usage{
				CPU:   time.Duration(s.metric(ctx, "process_cpu_seconds_total") * float64(time.Second)),
				Bytes: int64(s.metric(ctx, "process_resident_memory_bytes")),
			}
		})
	} else {
		pids, _ := engine.Pids(s.own.data()) // without them, only the engines go unmeasured
		watch("sluice, with NATS", func() proc.Usage { return proc.Of(s.own.cmd.Process.Pid) })
		watch("ClickHouse", func() proc.Usage { return proc.Of(pids["clickhouse"]) })
		if pid := pids["postgres"]; pid != 0 {
			watch("Postgres", func() proc.Usage { return proc.OfFamily(pid) })
		}
	}
	sampling, cancel := context.WithCancel(ctx)
	var wg sync.WaitGroup
	wg.Go(func() {
		for n := 0; pace.Sleep(sampling, 500*time.Millisecond) == nil; n++ {
			for i := range m.watched {
				if w := &m.watched[i]; w.name != "Postgres" || n%10 == 0 { // its family is slow to read
					w.peak = max(w.peak, w.read().Bytes)
				}
			}
		}
	})
	m.stop = func() {
		cancel()
		wg.Wait()
	}
	return m
}

func (m *meter) result(events int64) (processes []Process) {
	m.stop()
	for _, w := range m.watched {
		last := w.read()
		cpu := (last.CPU - w.first.CPU).Seconds()
		processes = append(processes, Process{
			Name:           w.name,
			CPUSeconds:     cpu,
			MicrosPerEvent: cpu * 1e6 / float64(max(events, 1)),
			PeakBytes:      max(w.peak, last.Bytes),
		})
	}
	return processes
}
