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

// isolate finds the messages whose rows ClickHouse refuses. It stores each half of the
// batch by itself, and so halves again whichever fails, until a message fails alone.
// That one becomes a dead letter, and all the others are stored.
func (p *Processor) isolate(ctx, work context.Context, batch []delivery, reason string) {
	p.rows.ForgetTexts() // the refused rows were not indexed for search
	if len(batch) == 1 {
		p.bury(work, batch[0].message, reason)
		return
	}
	half := len(batch) / 2
	p.store(ctx, work, batch[:half])
	p.store(ctx, work, batch[half:])
}

// rowsRefused tells an error in the rows from an outage. The reason leaves out
// ClickHouse's message, which may quote a window title.
func rowsRefused(err error) (reason string, refused bool) {
	e, ok := errors.AsType[*ch.Exception](err)
	if !ok || !e.IsCode(proto.ErrViolatedConstraint, proto.ErrTooLargeStringSize, proto.ErrUnknownElementOfEnum,
		proto.ErrValueIsOutOfRangeOfDataType, proto.ErrFunctionThrowIfValueIsNonZero) {
		return "", false
	}
	return fmt.Sprintf("ClickHouse refused the rows: %s", e.Code), true
}

// bury moves a message that can never be stored to the dead-letter stream.
func (p *Processor) bury(ctx context.Context, m stream.Message, reason string) {
	if err := p.Stream.Bury(ctx, m, reason, isBarred(p.barred)); err != nil {
		slog.Error("a message can be neither inserted nor dead-lettered; it stays in the stream", "reason", reason, "error", err)
		_ = m.NakWithDelay(time.Minute) // if this is lost, it only comes again sooner
		return
	}
	slog.Error("a message went to the dead-letter stream; see sluice deadletter list", "reason", reason)
}
