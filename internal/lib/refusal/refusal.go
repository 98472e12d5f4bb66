// Package refusal is the error for a request that Sluice will not carry out, such as one
// with a bad field or without a permission.
//
// A refusal is meant for the caller, who may be shown it. Any other error is a fault of
// ours or of an engine: its text belongs in the log, and the request is worth repeating.
// A refusal knows nothing of HTTP; package problem chooses the status for each Kind.
package refusal

import (
	"errors"
	"fmt"
)

// Kind says what sort of thing is wrong.
type Kind int

// The kinds of refusal.
const (
	Invalid         Kind = iota + 1 // a value is wrong or missing
	Unauthenticated                 // the credential is wrong, missing or has ended
	Forbidden                       // the caller is known, but may not do this
	NotFound                        // it does not exist, or is another organization's
	Conflict                        // it clashes with what is stored
	TooHeavy                        // it asks for more work than one request may
	TooMany                         // the caller has reached a limit, and should wait
	Unavailable                     // we cannot do it now, and the caller should wait
	Failed                          // we could not do it, and repeating it will not help
	TooLarge                        // what was sent is over a limit, and should be split
	TooSlow                         // what was sent took too long to arrive
	Unsupported                     // what was sent has a format or an encoding that we do not read
)

// Error is a refusal.
type Error struct {
	Kind Kind
	// Code is for programs, and never changes. Detail is for people.
	Code, Detail string
	// Field is the input at fault, if the refusal is about just one. Detail is then Field, a
	// space and Reason, so that a form can show Reason after its own label for the field.
	Field, Reason string
	// RetryAfter is how many seconds the caller should wait, or 0.
	RetryAfter int
}

func (e *Error) Error() string { return e.Detail }

// New returns a refusal with a formatted detail.
func New(kind Kind, code, format string, args ...any) *Error {
	return &Error{Kind: kind, Code: code, Detail: fmt.Sprintf(format, args...)}
}

// OfField returns a refusal that is about one field. The formatted reason follows the
// field's name in the detail, so it begins like "is too long".
func OfField(kind Kind, code, field, format string, args ...any) *Error {
	reason := fmt.Sprintf(format, args...)
	return &Error{Kind: kind, Code: code, Detail: field + " " + reason, Field: field, Reason: reason}
}

// BadValue refuses the value of one field, with a reason as for OfField.
func BadValue(field, format string, args ...any) error {
	return OfField(Invalid, "invalid_field", field, format, args...)
}

// InvalidField refuses values of which no one field is at fault. Otherwise use BadValue.
func InvalidField(format string, args ...any) error {
	return New(Invalid, "invalid_field", format, args...)
}

// MissingField refuses a request that leaves out a field.
func MissingField(field string) error {
	return OfField(Invalid, "missing_field", field, "is required")
}

// InvalidParameter refuses a value that narrows or pages a read.
func InvalidParameter(format string, args ...any) error {
	return New(Invalid, "invalid_parameter", format, args...)
}

// As returns the refusal in err, if there is one.
func As(err error) (*Error, bool) { return errors.AsType[*Error](err) }

// Is reports whether err is a refusal.
func Is(err error) bool {
	_, ok := As(err)
	return ok
}

// HasCode reports whether err is a refusal with that code.
func HasCode(err error, code string) bool {
	e, ok := As(err)
	return ok && e.Code == code
}
