package otlp

import "sluice/internal/event"

// Codex logs response.completed with the counts, and may log it without them too.
// Its input includes the cached tokens, and its output the reasoning. The span
// handle_responses repeats a call, with no model or session. The span of a whole
// turn has other attributes, and so is dropped. Its metrics have no session.
var codex = tool{
	name: "Codex", provider: "openai", service: "codex", prefix: "codex.",
	ownAttributes: []attribute{codexTotal},
	log: func(r *record, c *event.Report) bool {
		if r.name != "codex.sse_event" || r.word(codexKind) != "response.completed" {
			return false
		}
		c.Rank = event.RankOwn
		c.Input = r.tokens(inputCount)
		c.Cached = r.tokens(codexCached)
		c.Output = r.tokens(outputCount)
		c.Answer = c.Output
		c.Session = r.text(codexConversation)
		return r.has(inputCount, outputCount)
	},
	span: func(r *record, c *event.Report) bool {
		if r.has(codexTotal) || r.name == "handle_responses" {
			return genAIUsage(r, c)
		}
		return genAISpan(r, c)
	},
	metrics: map[string]metric{
		"codex.turn.token_usage": {rank: event.RankOwn, by: codexTokenKind, measures: map[string]event.Measure{
			"input": event.MeasureInput, "cached_input": event.MeasureCached, "output": event.MeasureOutput,
		}},
	},
}
