package event

import (
	"bytes"
	"fmt"
)

// text returns a field of the current record, empty if absent or unreadable.
func (d *Decoder) text(f field) []byte {
	if !d.record.present.has(f) {
		return nil
	}
	return d.presentText(f)
}

// presentText is text for a field that the record has. It is apart so that text is inlined.
func (d *Decoder) presentText(f field) []byte {
	v := d.record.values[f]
	raw := d.body[v.from:v.to:v.to]
	if v.kind == kindPlain && raw[0] != ' ' && raw[len(raw)-1] != ' ' {
		return raw
	}
	text, repaired, err := d.decode(v)
	if err != nil {
		d.reject(f, err.code, err.text)
	} else if repaired {
		d.warn(f, codeRepaired, wasRepaired)
	}
	return text
}

// name returns the text of an id or a name.
func (d *Decoder) name(f field) []byte {
	text := d.text(f)
	if len(text) > MaxNameBytes {
		d.reject(f, codeTooLong, tooLong(text))
	}
	return text
}

func tooLong(text []byte) string {
	return fmt.Sprintf("%s has %d bytes, over the limit of %d", Quote(text), len(text), MaxNameBytes)
}

// nameOrDefault is name, or the envelope's value if the record has none.
func (d *Decoder) nameOrDefault(f field) []byte {
	if text := d.name(f); len(text) > 0 {
		return text
	}
	if d.repairedDefaults.has(f) {
		d.warn(f, codeRepaired, wasRepaired)
	}
	return d.defaults[f]
}

// parsers has the reader of each field that stands for a number.
var parsers = [fieldCount]func([]byte) (int64, *fault){
	fieldType:         parseType,
	fieldTimestamp:    parseTimestamp,
	fieldEndTime:      parseTimestamp,
	fieldDuration:     parseDuration,
	fieldAIUsageTime:  parseDuration,
	fieldInputTokens:  parseTokens,
	fieldCachedTokens: parseTokens,
	fieldOutputTokens: parseTokens,
	fieldCost:         parseCost,
}

// number returns a field that has a parser, and whether it is there and valid.
func (d *Decoder) number(f field) (int64, bool) {
	if !d.record.present.has(f) {
		return 0, false
	}
	v := d.record.values[f]
	text := d.body[v.from:v.to]
	if v.kind != kindWord {
		text = d.presentText(f)
		if len(text) == 0 {
			return 0, false
		}
	}
	n, err := parsers[f](text)
	if err != nil {
		d.reject(f, err.code, Quote(text)+" "+err.text)
	}
	return n, err == nil
}

// repeat takes a second value for a field, and marks the field ambiguous unless
// both mean the same. The newer one is kept, so that however often a key is
// repeated, no value is compared more than twice.
func (d *Decoder) repeat(f field, v value) {
	r := &d.record
	kept := len(d.scratch)
	defer func() { d.scratch = d.scratch[:kept] }()
	newer, _, newerErr := d.decode(v)
	if len(newer) == 0 && newerErr == nil {
		return
	}
	older, _, olderErr := d.decode(r.values[f])
	if f == fieldOrganization {
		d.noteOrganization(older)
	}
	differ := len(older) > 0 && (newerErr != nil || !d.same(f, older, newer))
	if olderErr != nil || differ {
		r.ambiguous.add(f)
	}
	r.values[f] = v
}

// same reports whether two texts mean the same as values of f.
func (d *Decoder) same(f field, a, b []byte) bool {
	switch {
	case bytes.Equal(a, b):
		return true
	case parsers[f] != nil:
		x, xErr := parsers[f](a)
		y, yErr := parsers[f](b)
		return xErr == nil && yErr == nil && x == y
	case f == fieldDomain || f == fieldURL:
		return bytes.Equal(d.host(a), d.host(b))
	case f == fieldUser || f == fieldOrganization:
		return bytes.EqualFold(a, b)
	}
	return false
}
