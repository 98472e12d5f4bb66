package event

import (
	"strconv"
	"unicode/utf8"

	"sluice/internal/lib/refusal"
)

// The codes of a Problem. They become metric labels, so the set stays small.
const (
	codeMalformed = "malformed"
	codeTooDeep   = "too_deep"
	codeMissing   = "missing"
	codeInvalid   = "invalid"
	codeAmbiguous = "ambiguous"
	codeRange     = "out_of_range"
	codeTooLong   = "too_long"
	codeFuture    = "in_future"
	codeTooOld    = "too_old"

	codeRepaired  = "repaired"
	codeTruncated = "truncated"
	codeIgnored   = "ignored"
)

// unreadable refuses a whole body, of which no event is then taken.
func unreadable(format string, args ...any) error {
	return refusal.New(refusal.Invalid, "unreadable_body", format, args...)
}

// Problem says why one event was rejected, or what was changed in it. Index
// counts from 0. Field is empty when the event as a whole is at fault.
type Problem struct {
	Index   int    `json:"index"`
	Field   string `json:"field"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

// A fault says what is wrong with a value. Its text is the end of a sentence that
// begins with the field's name and the value, as in: duration "-5" is negative.
type fault struct{ code, text string }

// Quote returns value in double quotes for a message: at most 64 bytes of it,
// with control characters and invalid UTF-8 escaped.
func Quote(value []byte) string {
	const limit = 64
	if len(value) <= limit {
		return strconv.Quote(string(value))
	}
	return strconv.Quote(string(cut(value, limit)) + "…")
}

// cut shortens text, which is longer than limit, without splitting a character.
func cut(text []byte, limit int) []byte {
	n := limit
	for n > limit-(utf8.UTFMax-1) && !utf8.RuneStart(text[n]) {
		n--
	}
	return text[:n:n]
}
