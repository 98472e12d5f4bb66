package otlp

import (
	"encoding/json"
	"fmt"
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
	"sluice/internal/lib/refusal"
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
	// The three signals' responses differ only in their fields' names, so one encoding serves all.
	const partialSuccessField, rejectedField, messageField = 1, 1, 2
	partial := protowire.AppendTag(nil, rejectedField, protowire.VarintType)
	partial = protowire.AppendVarint(partial, uint64(len(rejected)))
	partial = protowire.AppendTag(partial, messageField, protowire.BytesType)
	partial = protowire.AppendString(partial, message)
	response := protowire.AppendTag(nil, partialSuccessField, protowire.BytesType)
	return protowire.AppendBytes(response, partial)
}

// Refusal returns the body of a failure over HTTP.
func (e *Export) Refusal(r *refusal.Error) []byte {
	if e.JSON {
		return must(protojson.Marshal(statusOf(r)))
	}
	return must(proto.Marshal(statusOf(r)))
}

// Status returns a failure's gRPC code, and its encoded google.rpc.Status.
func Status(r *refusal.Error) (int32, []byte) {
	s := statusOf(r)
	return s.Code, must(proto.Marshal(s))
}

// statusOf returns the google.rpc.Status in which OTLP reports a failure over either
// transport. Only the failures that are worth a retry get a RetryInfo. That is how an
// exporter tells a quota from a message that is too large, since both have one code.
func statusOf(r *refusal.Error) *status.Status {
	s := &status.Status{Code: int32(codeOf(r.Kind)), Message: strings.ToValidUTF8(r.Detail, "\uFFFD")}
	if r.Kind == refusal.TooMany || r.Kind == refusal.TooSlow || r.Kind == refusal.Unavailable {
		delay := durationpb.New(time.Duration(max(r.RetryAfter, 1)) * time.Second)
		s.Details = append(s.Details, must(anypb.New(&errdetails.RetryInfo{RetryDelay: delay})))
	}
	return s
}

func codeOf(kind refusal.Kind) code.Code {
	switch kind {
	case refusal.Unauthenticated:
		return code.Code_UNAUTHENTICATED
	case refusal.Forbidden:
		return code.Code_PERMISSION_DENIED
	case refusal.NotFound, refusal.Unsupported:
		return code.Code_UNIMPLEMENTED
	case refusal.TooLarge, refusal.TooMany:
		return code.Code_RESOURCE_EXHAUSTED
	case refusal.TooSlow, refusal.Unavailable:
		return code.Code_UNAVAILABLE
	}
	return code.Code_INVALID_ARGUMENT
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(fmt.Errorf("encode a reply: %w", err)) // only a programming error can cause this
	}
	return v
}
