package processor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/stream"
)

// refusal tells an error in the rows from an outage. The reason leaves out
// ClickHouse's message, which may quote a window title.
func refusal(err error) (reason string, refused bool) {
	e, ok := errors.AsType[*ch.Exception](err)
	if !ok || !e.IsCode(proto.ErrViolatedConstraint, proto.ErrTooLargeStringSize, proto.ErrUnknownElementOfEnum,
		proto.ErrValueIsOutOfRangeOfDataType, proto.ErrFunctionThrowIfValueIsNonZero) {
		return "", false
	}
	return fmt.Sprintf("ClickHouse refused the rows: %s", e.Code), true
}

func (p *Processor) bury(ctx context.Context, m stream.Message, reason string) {
	if err := p.Stream.Bury(ctx, m, reason, bars(p.barred)); err != nil {
		slog.Error("a message can be neither inserted nor dead-lettered; it stays in the stream", "reason", reason, "error", err)
		_ = m.NakWithDelay(time.Minute) // if this is lost, it only comes again sooner
		return
	}
	slog.Error("a message went to the dead-letter stream; see sluice deadletter list", "reason", reason)
}
