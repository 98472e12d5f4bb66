package otlp

import "sluice/internal/event"

// Claude Code's input leaves out the tokens read from the cache and written to it.
// Its span repeats its log, without the cost.
var claudeCode = tool{
	name: "Claude Code", provider: "anthropic", service: "claude-code", prefix: "claude_code.",
	log: func(r *record, c *event.Report) bool {
		if r.name != "api_request" && r.name != "claude_code.api_request" {
			return false
		}
		c.Rank = event.RankOwn
		return claudeCall(r, c)
	},
	span: func(r *record, c *event.Report) bool {
		if r.name != "claude_code.llm_request" {
			return false
		}
		return claudeCall(r, c)
	},
	metrics: map[string]metric{
		"claude_code.token.usage": {rank: event.RankOwn, by: tokenKind, measures: map[string]event.Measure{
			"input": event.MeasureInput, "cacheCreation": event.MeasureInput,
			"cacheRead": event.MeasureInput | event.MeasureCached, "output": event.MeasureOutput,
		}},
		"claude_code.cost.usage": {rank: event.RankOwn, cost: true},
	},
}

func claudeCall(r *record, c *event.Report) bool {
	c.Cached = r.tokens(claudeCacheRead)
	c.Output = r.tokens(claudeOutput)
	c.Answer = c.Output
	c.Input = r.tokens(claudeInput) + c.Cached + r.tokens(claudeCacheCreation)
	c.Cost = r.number(nanosPerDollar, event.MaxCost, claudeCost)
	c.Priced = r.has(claudeCost)
	c.Response = hashID(r.text(claudeRequestID, genAIResponseID))
	return r.has(claudeInput, claudeOutput, claudeCost)
}
