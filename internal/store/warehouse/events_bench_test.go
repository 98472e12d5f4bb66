package warehouse_test

import (
	"testing"
	"time"

	"sluice/internal/event"
	"sluice/internal/event/wire"
	"sluice/internal/sample/simulate"
	"sluice/internal/store/warehouse"
)

// BenchmarkFill turns one second of a fleet, ten events from each of 3,000 devices, into columns.
func BenchmarkFill(b *testing.B) {
	const devices, each = 3000, 10
	var (
		batch   wire.Batch
		decoder event.Decoder
	)
	for i := range devices {
		d, err := simulate.NewDevice(simulate.Config{
			User: simulate.Person(i), Name: simulate.Computer(i), Start: time.Now().Add(-time.Hour),
			MeanEvent: 3 * time.Second, Session: time.Hour, AIShare: 0.2,
		})
		if err == nil {
			err = decoder.Reset(d.Append(nil, each, new(simulate.Totals)), event.Options{Now: time.Now().UnixMilli()})
		}
		if err != nil {
			b.Fatal(err)
		}
		for e := decoder.Next(); e != nil; e = decoder.Next() {
			batch.Add(uint32(1+i%20), 1, uint32(1+i), e)
		}
	}
	runs, err := batch.Runs()
	if err != nil {
		b.Fatal(err)
	}
	rows := warehouse.NewEventRows()
	b.ReportAllocs()
	for b.Loop() {
		rows.Fill([][]wire.Run{runs})
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*devices*each), "ns/event")
}
