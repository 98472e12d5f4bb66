package wire

import "slices"

// MaxMessageBytes leaves room for a dead letter's headers within NATS's default
// limit of 1 MiB.
const MaxMessageBytes = 1<<20 - 4<<10

// AppendTo copies b's events to the end of the last message. Where that is full it
// begins another, in the memory that spare returns, which may be nil.
func (b *Batch) AppendTo(messages [][]byte, spare func() []byte) [][]byte {
	runs := b.buf
	for len(runs) > 0 {
		size := runSize(runs)
		if n := len(messages); n == 0 || len(messages[n-1])+size > MaxMessageBytes {
			messages = append(messages, append(spare()[:0], header...))
		}
		last := len(messages) - 1
		messages[last] = append(messages[last], runs[:size]...)
		runs = runs[size:]
	}
	return messages
}

// Without returns a message less the runs for which barred is true, or nil if it has no others.
// A message that cannot be parsed comes back unchanged.
func Without(message []byte, barred func(Key) bool) (rest []byte, changed bool) {
	runs, err := Parse(nil, message)
	if err != nil || !slices.ContainsFunc(runs, func(r Run) bool { return barred(r.Key) }) {
		return message, false
	}
	plain, _ := unpack(message) // cannot fail, since Parse has unpacked it
	plain = plain[len(header):]
	rest = slices.Clone(header)
	for _, r := range runs {
		size := runSize(plain)
		if !barred(r.Key) {
			rest = append(rest, plain[:size]...)
		}
		plain = plain[size:]
	}
	if len(rest) == len(header) {
		return nil, true
	}
	return rest, true
}
