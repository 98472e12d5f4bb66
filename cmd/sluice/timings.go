package main

import "time"

// timings say how often the stages look for work. Each goes to a field of a stage's
// Config, where zero means that stage's default.
type timings struct {
	flush, aggregatorRest, rollupQuiet time.Duration
	dashboardAge, directory, jobs      time.Duration
}

// shortTimings about halve the time until a test sees an event's effect. They are no shorter
// because each insert and pass has a fixed cost, and the tests are limited by CPU.
var shortTimings = timings{
	flush:          500 * time.Millisecond,
	aggregatorRest: 500 * time.Millisecond,
	rollupQuiet:    time.Second,
	dashboardAge:   500 * time.Millisecond,
	directory:      250 * time.Millisecond,
	jobs:           250 * time.Millisecond,
}

func (c *serveCommand) timings() timings {
	if c.ShortTimings {
		return shortTimings
	}
	return timings{}
}
