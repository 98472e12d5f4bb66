package testbed

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"

	"sluice/schemas"
)

// OpenAPI returns schemas/openapi.yaml, which callers must not change.
var OpenAPI = sync.OnceValue(func() *openapi3.T {
	doc, err := openapi3.NewLoader().LoadFromData([]byte(schemas.OpenAPI))
	if err != nil {
		panic(fmt.Errorf("read openapi.yaml: %w", err))
	}
	doc.Servers = nil // so that any address matches
	return doc
})

var operations = sync.OnceValue(func() routers.Router {
	r, err := legacy.NewRouter(OpenAPI()) // it validates the file
	if err != nil {
		panic(fmt.Errorf("openapi.yaml: %w", err))
	}
	return r
})

// Conforms holds a reply to openapi.yaml, and the request too if it succeeded. It
// passes a path that the file lacks: the walk of every route looks for those.
func (c Client) Conforms(r Request, reply Reply) error {
	req, err := http.NewRequest(r.Method, r.Path, strings.NewReader(r.Body))
	if err != nil {
		return err
	}
	route, values, err := operations().FindRoute(req)
	if err != nil {
		return nil
	}
	// Events come in more spellings than a schema can tell.
	skipBody := strings.HasPrefix(route.Path, "/api/agent/") || r.Body != "" && !json.Valid([]byte(r.Body))
	in := &openapi3filter.RequestValidationInput{
		Request:    req,
		PathParams: values,
		Route:      route,
		Options: &openapi3filter.Options{
			AuthenticationFunc:  openapi3filter.NoopAuthenticationFunc,
			SkipSettingDefaults: true,
			ExcludeRequestBody:  skipBody,
		},
	}
	err = replyConforms(in, reply)
	if err == nil && reply.Status < http.StatusBadRequest && !c.odd {
		req.Header.Set("Content-Type", "application/json") // the server takes any
		err = openapi3filter.ValidateRequest(context.Background(), in)
	}
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), "\nSchema:")
		return fmt.Errorf("%s %s departs from openapi.yaml: %s\nsent %.300s\ngot %d %.600s", r.Method, r.Path, cause, r.Body, reply.Status, reply.Body)
	}
	return nil
}

func replyConforms(in *openapi3filter.RequestValidationInput, reply Reply) error {
	responses := in.Route.Operation.Responses
	described := responses.Status(reply.Status)
	if described == nil && reply.Status >= http.StatusBadRequest {
		described = responses.Default()
	}
	if described == nil {
		return fmt.Errorf("the status %d is not described", reply.Status)
	}
	err := openapi3filter.ValidateResponse(context.Background(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: in, Status: reply.Status, Header: reply.Header, Body: io.NopCloser(bytes.NewReader(reply.Body)),
	})
	if err != nil {
		return err
	}
	media := described.Value.Content.Get(reply.Header.Get("Content-Type"))
	if media == nil || media.Schema == nil {
		return nil
	}
	var body any
	if err := json.Unmarshal(reply.Body, &body); err != nil {
		return nil // only JSON has fields
	}
	return allDescribed(media.Schema.Value, body)
}

// allDescribed refuses a field that the schema does not name. The file itself
// allows those, so that clients made from it survive a field being added.
func allDescribed(schema *openapi3.Schema, value any) error {
	switch value := value.(type) {
	case []any:
		if schema.Items == nil {
			return nil
		}
		for _, item := range value {
			if err := allDescribed(schema.Items.Value, item); err != nil {
				return err
			}
		}
	case map[string]any:
		for name, field := range value {
			property := propertyOf(schema, name)
			if property == nil {
				return fmt.Errorf("the field %q is not described", name)
			}
			if err := allDescribed(property.Value, field); err != nil {
				return err
			}
		}
	}
	return nil
}

func propertyOf(schema *openapi3.Schema, name string) *openapi3.SchemaRef {
	found := cmp.Or(schema.Properties[name], schema.AdditionalProperties.Schema)
	for _, part := range schema.AllOf {
		found = cmp.Or(found, propertyOf(part.Value, name))
	}
	return found
}

// sampled has the outcome of Conforms for the first reply of each kind that Try got.
var sampled sync.Map

// sample checks the first reply with each method, path and status. It serves Try, which
// has no test to fail, and whose calls under load are too many to check them all.
func (c Client) sample(r Request, reply Reply) {
	path, _, _ := strings.Cut(r.Path, "?")
	kind := fmt.Sprint(r.Method, path, reply.Status)
	if _, seen := sampled.LoadOrStore(kind, nil); !seen {
		sampled.Store(kind, c.Conforms(r, reply))
	}
}

// reportSamples prints each departure that sample found.
func reportSamples(w io.Writer) (found bool) {
	for _, outcome := range sampled.Range {
		if outcome != nil {
			fmt.Fprintln(w, "FAIL:", outcome)
			found = true
		}
	}
	return found
}
