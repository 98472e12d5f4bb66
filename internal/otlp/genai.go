package otlp

import "sluice/internal/event"

// genAI is Copilot Chat, and anything else on the GenAI conventions.
var genAI = tool{
	log:     genAILog,
	span:    genAISpan,
	metrics: map[string]metric{genAIMetricName: genAIMetric},
}

const genAIMetricName = "gen_ai.client.token.usage"

var genAIMetric = metric{rank: event.RankConvention, by: genAITokenKind, measures: map[string]event.Measure{
	"input": event.MeasureInput, "prompt": event.MeasureInput, "output": event.MeasureOutput, "completion": event.MeasureOutput,
}}

// isModelCall is false for an agent, a workflow or a tool, whose usage is that of
// the calls beneath it. Older instrumentations name a model and no operation.
func isModelCall(r *record) bool {
	switch r.word(genAIOperation) {
	case "chat", "text_completion", "generate_content", "embeddings":
		return true
	case "":
		return r.has(genAIRequestModel, genAIResponseModel)
	}
	return false
}

// namesOtherOperation reports whether r says that it is about something other than a call.
func namesOtherOperation(r *record) bool { return r.has(genAIOperation) && !isModelCall(r) }

func genAILog(r *record, c *event.Report) bool {
	if r.name != "gen_ai.client.inference.operation.details" || namesOtherOperation(r) {
		return false
	}
	c.Rank = event.RankConvention
	return genAIUsage(r, c)
}

func genAISpan(r *record, c *event.Report) bool {
	if !isModelCall(r) {
		return false
	}
	return genAIUsage(r, c)
}

// genAIUsage reads the conventions' counts, and reports whether r has any.
func genAIUsage(r *record, c *event.Report) bool {
	c.Input = r.tokens(genAIInput, genAIOldInput)
	c.Cached = r.tokens(genAICached)
	c.Output = r.tokens(genAIOutput, genAIOldOutput)
	c.Answer = c.Output
	c.Response = hashID(r.text(genAIResponseID))
	return r.has(genAIInput, genAIOldInput, genAIOutput, genAIOldOutput)
}
