// Package api holds the conventions of the JSON routes: how a body, a
// parameter and the choice of a page are read from a request. What cannot be read
// gives an error that names the field or parameter, for package problem to write.
package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"

	"github.com/valyala/fasthttp"
	encoding "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"sluice/internal/httpd/problem"
	"sluice/internal/lib/refusal"
)

// Body decodes a JSON object, whatever its Content-Type. A byte-order mark
// may declare it UTF-8 or UTF-16.
func Body[T any](ctx *fasthttp.RequestCtx) (body T, err error) {
	text, _, err := transform.Bytes(encoding.BOMOverride(transform.Nop), ctx.PostBody())
	if err != nil || !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return body, problem.New(fasthttp.StatusBadRequest, "invalid_json", "the body must be a JSON object")
	}
	err = json.Unmarshal(text, &body)
	if e, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		// The path begins with the name of any embedded struct.
		field := e.Field[strings.LastIndexByte(e.Field, '.')+1:]
		return body, refusal.BadValue(field, "must be %s, not a JSON %s", describe(e.Type), e.Value)
	}
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		return body, problem.New(fasthttp.StatusBadRequest, "invalid_json", "the body is not valid JSON at byte %d: %v", e.Offset, e)
	}
	return body, err
}

// describe names a Go type in the words of JSON.
func describe(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "a list"
	case reflect.Struct, reflect.Map:
		return "an object"
	case reflect.Float64:
		return "a number"
	}
	return "a whole number within range"
}
