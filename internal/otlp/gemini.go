package otlp

import "sluice/internal/event"

// Gemini CLI's output leaves out its thoughts. A span, a second log and a histogram
// follow the GenAI conventions, and know of neither thoughts nor cached tokens.
var geminiCLI = tool{
	name: "Gemini CLI", provider: "google", service: "gemini-cli", prefix: "gemini_cli.",
	log: func(r *record, c *event.Report) bool {
		if r.name != "gemini_cli.api_response" {
			return genAILog(r, c)
		}
		c.Rank = event.RankOwn
		c.Input = r.tokens(inputCount)
		c.Cached = r.tokens(geminiCached)
		c.Answer = r.tokens(outputCount)
		c.Output = c.Answer + r.tokens(geminiThoughts)
		return r.has(inputCount, outputCount)
	},
	span: func(r *record, c *event.Report) bool {
		if r.word(genAIOperation) == "llm_call" {
			return genAIUsage(r, c)
		}
		return genAISpan(r, c)
	},
	metrics: map[string]metric{
		"gemini_cli.token.usage": {rank: event.RankOwn, by: tokenKind, measures: map[string]event.Measure{
			"input": event.MeasureInput, "cache": event.MeasureCached, "output": event.MeasureOutput, "thought": event.MeasureOutput,
		}},
		genAIMetricName: genAIMetric,
	},
}
