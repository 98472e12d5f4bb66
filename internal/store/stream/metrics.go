package stream

import (
	"context"
	"fmt"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// lazyGauge shows only once it is set, so that a role without the stream does not report it empty.
type lazyGauge struct{ *prometheus.GaugeVec }

func gauge(name, help string) lazyGauge {
	return lazyGauge{promauto.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, nil)}
}

func (g lazyGauge) set(value float64) { g.WithLabelValues().Set(value) }

var (
	waitingMessages = gauge("sluice_stream_messages", "Messages that wait in the stream.")
	waitingBytes    = gauge("sluice_stream_bytes", "Bytes that wait in the stream.")
	limitBytes      = gauge("sluice_stream_max_bytes", "Bytes at which the stream is full.")
	oldestSeconds   = gauge("sluice_stream_oldest_seconds", "Age of the oldest message that waits in the stream.")
	replicasBehind  = gauge("sluice_stream_replicas_behind", "Replicas of the stream's partitions that are offline or not up to date.")
	deadLetters     = gauge("sluice_dead_letters", "Messages in the dead-letter stream.")
)

// Ping reports whether JetStream answers, and refreshes the stream's metrics.
func (s *Stream) Ping(ctx context.Context) error {
	partitions, err := s.states(ctx)
	if err != nil {
		return err
	}
	dead, err := s.js.Stream(ctx, deadStream)
	if err != nil {
		return fmt.Errorf("cannot reach JetStream: %w", err)
	}
	var messages, bytes, limit, behind float64
	var age time.Duration
	for i, p := range partitions {
		messages += float64(p.State.Msgs)
		bytes += float64(p.State.Bytes)
		if i < s.written {
			limit += float64(p.Config.MaxBytes)
		}
		if p.State.Msgs > 0 {
			age = max(age, p.TimeStamp.Sub(p.State.FirstTime))
		}
		if p.Cluster == nil {
			continue
		}
		for _, r := range p.Cluster.Replicas {
			if r.Offline || !r.Current {
				behind++
			}
		}
	}
	waitingMessages.set(messages)
	waitingBytes.set(bytes)
	limitBytes.set(limit)
	oldestSeconds.set(age.Seconds())
	replicasBehind.set(behind)
	deadLetters.set(float64(dead.CachedInfo().State.Msgs))
	return nil
}
