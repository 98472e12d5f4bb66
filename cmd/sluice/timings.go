package main

import "time"

// timings say how often the stages look for work. Each goes to a field of a stage's
// Config, where zero means that stage's default.
type timings struct {
	flush, aggregatorRest, rollupQuiet time.Duration
	dashboardAge, directory, jobs      time.Duration
}

// shortTimings let a test see an event's effect in about a fifth of the time. They make
// many small inserts and queries, so they are no way to speed up an installation.
var shortTimings = timings{
	flush:          200 * time.Millisecond,
	aggregatorRest: 200 * time.Millisecond,
	rollupQuiet:    250 * time.Millisecond,
	dashboardAge:   200 * time.Millisecond,
	directory:      250 * time.Millisecond,
	jobs:           250 * time.Millisecond,
}

func (c *serveCommand) timings() timings {
	if c.ShortTimings {
		return shortTimings
	}
	return timings{}
}
