package importer

import (
	"fmt"
	"strings"
)

// object is a JSON object that lacks its closing brace. The zero value is empty.
type object []byte

func (o object) withRaw(key, value string) object {
	if len(o) == 0 {
		o = append(make(object, 0, 320), '{') // room for a usual event
	} else {
		o = append(o, ',')
	}
	o = append(o, '"')
	o = append(o, key...)
	o = append(o, `":`...)
	return append(o, value...)
}

// with adds a text, unless it is empty. Invalid UTF-8 stays, for the decoder to warn of.
func (o object) with(key, text string) object {
	if text == "" {
		return o
	}
	o = o.withRaw(key, `"`)
	for i := range len(text) {
		if b := text[i]; b < ' ' || b == '"' || b == '\\' {
			o = fmt.Appendf(o, `\u%04x`, b)
		} else {
			o = append(o, b)
		}
	}
	return append(o, '"')
}

func (o object) close() []byte {
	if len(o) == 0 {
		return []byte("{}")
	}
	return append(o, '}')
}

// withCell keeps a value that came as JSON in its own spelling.
func (o object) withCell(key string, c cell) object {
	if c.raw == "" {
		return o.with(key, c.text)
	}
	return o.withRaw(key, lineEnds.Replace(c.raw))
}

var lineEnds = strings.NewReplacer("\n", " ", "\r", " ")
