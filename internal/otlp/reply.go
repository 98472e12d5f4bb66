package otlp

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/anypb"
	"google.golang.org/protobuf/types/known/durationpb"

	"sluice/internal/event"
	"sluice/internal/httpd/problem"
)

// ContentType is that of the request, and so of the reply.
func (e *Export) ContentType() string {
	if e.JSON {
		return "application/json"
	}
	return "application/x-protobuf"
}

// Reply returns the body of a success, which is partial if records were rejected.
func (e *Export) Reply(rejected []event.Problem) []byte {
	if len(rejected) == 0 {
		if e.JSON {
			return []byte("{}")
		}
		return nil
	}
	message := fmt.Sprintf("%d rejected; the first: %s", len(rejected), rejected[0].Message)
	if e.JSON {
		return must(json.Marshal(map[string]map[string]string{
			"partialSuccess": {e.Signal.rejectedField: strconv.Itoa(len(rejected)), "errorMessage": message},
		}))
	}
	// The three signals' responses differ only in their fields' names.
	partial := protowire.AppendVarint(protowire.AppendTag(nil, 1, protowire.VarintType), uint64(len(rejected)))
	partial = protowire.AppendString(protowire.AppendTag(partial, 2, protowire.BytesType), message)
	return protowire.AppendBytes(protowire.AppendTag(nil, 1, protowire.BytesType), partial)
}

// Refusal returns the body of a failure over HTTP.
func (e *Export) Refusal(p *problem.Error) []byte {
	if e.JSON {
		return must(protojson.Marshal(statusOf(p)))
	}
	return must(proto.Marshal(statusOf(p)))
}

// Status returns a failure's gRPC code, and its encoded google.rpc.Status.
func Status(p *problem.Error) (int32, []byte) {
	s := statusOf(p)
	return s.Code, must(proto.Marshal(s))
}

// statusOf adds RetryInfo to just the failures that are worth a retry. That is
// how an exporter tells a quota from a message that is too large.
func statusOf(p *problem.Error) *status.Status {
	c, retry := code.Code_INVALID_ARGUMENT, false
	switch p.Status {
	case http.StatusUnauthorized:
		c = code.Code_UNAUTHENTICATED
	case http.StatusForbidden:
		c = code.Code_PERMISSION_DENIED
	case http.StatusNotFound, http.StatusUnsupportedMediaType:
		c = code.Code_UNIMPLEMENTED
	case http.StatusRequestEntityTooLarge:
		c = code.Code_RESOURCE_EXHAUSTED
	case http.StatusTooManyRequests:
		c, retry = code.Code_RESOURCE_EXHAUSTED, true
	case http.StatusRequestTimeout, http.StatusServiceUnavailable:
		c, retry = code.Code_UNAVAILABLE, true
	}
	s := &status.Status{Code: int32(c), Message: strings.ToValidUTF8(p.Detail, "\uFFFD")}
	if retry {
		delay := durationpb.New(time.Duration(max(p.RetryAfter, 1)) * time.Second)
		s.Details = append(s.Details, must(anypb.New(&errdetails.RetryInfo{RetryDelay: delay})))
	}
	return s
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(fmt.Errorf("encode a reply: %w", err)) // only a programming error can cause this
	}
	return v
}
