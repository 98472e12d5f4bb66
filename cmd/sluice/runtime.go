package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// tuneRuntime changes two of Go's defaults, unless the environment sets them.
func tuneRuntime() {
	if os.Getenv("GOGC") == "" {
		go tuneGC()
	}
	spareProcessors()
}

// spareProcessors raises GOMAXPROCS above the number of cores of a small machine. A
// rebuild of summaries, the garbage collector and an fsync can each hold one of Go's
// processors for many milliseconds. With some to spare a request finds one free, and
// the kernel lets its thread, which has just woken, go first.
func spareProcessors() {
	const least = 6
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < least {
		runtime.GOMAXPROCS(least)
	}
}

// tuneGC has the garbage collector run often while that is cheap, which keeps the
// heap small. Under a flood the heap is JetStream's 8 MB buffers, which have no pointers
// to scan and which only a collection frees. A large fleet's caches have many pointers
// and are slow to scan, so with those the collector runs less often.
func tuneGC() {
	const (
		cheapToScan = 40 << 20 // bytes of heap that may hold pointers
		// These are values of GOGC, whose default is 100.
		often, lessOften = 25, 60
	)
	scannable := []metrics.Sample{{Name: "/gc/scan/heap:bytes"}}
	current := 0
	for {
		metrics.Read(scannable)
		want := often
		if scannable[0].Value.Uint64() > cheapToScan {
			want = lessOften
		}
		if want != current {
			debug.SetGCPercent(want)
			current = want
		}
		time.Sleep(time.Second)
	}
}
