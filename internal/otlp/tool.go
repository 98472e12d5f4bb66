package otlp

import (
	"strings"

	"github.com/zeebo/xxh3"

	"sluice/internal/event"
)

// tool describes the telemetry of one AI tool. To support another, add a file with
// its tool, list that in tools, and list the attributes that it needs in record.go.
type tool struct {
	// name is the tool's in the catalog. If it is empty, the record's service.name stands in.
	name, provider string
	// A record is this tool's if its own name begins with prefix, or it has one of
	// ownAttributes, or else its service.name begins with service.
	service, prefix string
	ownAttributes   []attribute

	// log and span fill in a report's counts. They return false for a record that is
	// not about a call to a model, which is then dropped.
	log, span func(*record, *event.Report) bool
	// metrics are those that count tokens or cost, by their names.
	metrics map[string]metric
}

// metric says to which figures the points of a metric add.
type metric struct {
	rank event.Rank
	// The value of the attribute by is a point's key in measures.
	by       attribute
	measures map[string]event.Measure
	// cost says that every point is in dollars. Such a metric needs no measures.
	cost bool
}

var tools = []*tool{&claudeCode, &codex, &geminiCLI}

// toolOf returns the tool that sent r. name is that of the span, metric or log record
// itself, which may differ from the attribute event.name.
func toolOf(r *record, name string) *tool {
	for _, t := range tools {
		if strings.HasPrefix(r.name, t.prefix) || strings.HasPrefix(name, t.prefix) || r.has(t.ownAttributes...) {
			return t
		}
	}
	service := r.word(serviceName)
	for _, t := range tools {
		if len(service) >= len(t.service) && strings.EqualFold(service[:len(t.service)], t.service) {
			return t
		}
	}
	return &genAI
}

// hashID returns a hash of id, which is 0 only if id is empty.
func hashID(id string) uint64 {
	if id == "" {
		return 0
	}
	return xxh3.HashString(id) | 1
}
