package query

import (
	"reflect"
	"testing"

	"sluice/internal/rollup"
	"sluice/internal/summary"
)

func TestEveryFigureHasOneFieldOfFigures(t *testing.T) {
	var all Figures
	fields := reflect.ValueOf(&all).Elem()
	if fields.NumField() != int(summary.DailyCount) {
		t.Errorf("Figures has %d fields, and package summary lists %d figures", fields.NumField(), summary.DailyCount)
	}
	byName := map[string]uintptr{}
	for field, value := range fields.Fields() {
		byName[field.Tag.Get("json")] = value.Addr().Pointer()
	}
	for figure, field := range all.fields() {
		name := summary.Figure(figure).Name()
		if field == nil || byName[name] != reflect.ValueOf(field).Pointer() {
			t.Errorf("Figures needs a field with the tag json:%q, and a line for it in its method fields", name)
		}
	}
}

func TestEachSumOfARollupReachesItsOwnField(t *testing.T) {
	got, err := figuresOf(&rollup.Entry{Sums: rollup.Sums{
		summary.Sessions: 1, summary.SessionTime: 2, summary.ActiveTime: 3, summary.IdleTime: 4,
		summary.AITime: 5, summary.Requests: 6, summary.InputTokens: 7, summary.CachedTokens: 8,
		summary.OutputTokens: 9, summary.Cost: 10, summary.UnpricedTokens: 11, summary.Events: 12,
	}})
	want := Figures{
		TotalSessions: 1, TotalDuration: 2, Active: 3, Idle: 4,
		TotalAIUsage: 5, AIRequests: 6, InputTokens: 7, CachedInputTokens: 8,
		OutputTokens: 9, Cost: 10, UnpricedTokens: 11, Events: 12,
	}
	if err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}
