package rollup

// Lengths are those of the spans that are rolled up, in days, shortest first.
// With these a year takes about 17 rollups; with days and months it takes 42.
var Lengths = [...]uint8{1, 8, 64}

// Span is a run of days. First counts from 1970, and is a multiple of Days.
type Span struct {
	First uint16
	Days  uint8
}

// SpanOf returns the span of that length which holds day.
func SpanOf(day uint16, days uint8) Span { return Span{First: day - day%uint16(days), Days: days} }

// Cover returns the fewest spans, of up to longest days, that hold each day from
// first to last once, but for the unsettled days. Those must be in order.
//
// From each day it takes the longest span that begins there and ends before the next
// unsettled day. Each length divides the next, so no other choice needs fewer.
func Cover(first, last uint16, unsettled []uint16, longest uint8) []Span {
	var spans []Span
	day := int(first)
	for day <= int(last) {
		for len(unsettled) > 0 && int(unsettled[0]) < day {
			unsettled = unsettled[1:]
		}
		end := int(last) + 1
		if len(unsettled) > 0 {
			end = min(end, int(unsettled[0]))
		}
		var fit uint8
		for _, days := range Lengths {
			if days <= longest && day%int(days) == 0 && day+int(days) <= end {
				fit = days
			}
		}
		if fit > 0 {
			spans = append(spans, Span{First: uint16(day), Days: fit})
		}
		day += max(int(fit), 1)
	}
	return spans
}
