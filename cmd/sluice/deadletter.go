package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"text/tabwriter"
	"time"

	"sluice/internal/event/wire"
	"sluice/internal/store/engine"
	"sluice/internal/store/stream"
)

// deadletterCommand handles dead letters: messages of the stream that the processor
// could not insert, and set aside so that they would not block the rest.
type deadletterCommand struct {
	List    deadletterList    `cmd:"" help:"List the dead letters, and why each was refused."`
	Replay  deadletterReplay  `cmd:"" help:"Put dead letters back on the stream."`
	Discard deadletterDiscard `cmd:"" help:"Delete dead letters for good."`
}

type deadletterFlags struct {
	dataFlag
	natsFlags
}

// connect reaches the given NATS, or else that of the server running on the data folder.
func (f *deadletterFlags) connect() (*stream.Stream, error) {
	var embedded engine.Engines
	if f.NatsURL == "" {
		running, err := engine.Running(f.Data)
		if err != nil {
			return nil, err
		}
		if running.NATS == "" {
			return nil, fmt.Errorf("the server in %s is not running an embedded NATS; give --nats-url", f.Data)
		}
		embedded.NATSURL = running.NATS
	}
	return stream.Connect(f.nats(&embedded))
}

// each visits the dead letters that have one of ids, or all if ids is empty. It
// returns how many visits succeeded, also after an error.
func (f *deadletterFlags) each(ctx context.Context, ids []uint64, visit func(*stream.Stream, stream.DeadLetter) error) (int, error) {
	s, err := f.connect()
	if err != nil {
		return 0, err
	}
	defer s.Close()
	var visited []uint64
	for letter, err := range s.DeadLetters(ctx) {
		if err != nil {
			return len(visited), err
		}
		if len(ids) > 0 && !slices.Contains(ids, letter.ID) {
			continue
		}
		if err := visit(s, letter); err != nil {
			return len(visited), err
		}
		visited = append(visited, letter.ID)
	}
	for _, id := range ids {
		if !slices.Contains(visited, id) {
			return len(visited), fmt.Errorf("there is no dead letter %d; see sluice deadletter list", id)
		}
	}
	return len(visited), nil
}

type deadletterList struct{ deadletterFlags }

func (c *deadletterList) Run(ctx context.Context) error {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "ID\tTIME\tBYTES\tEVENTS\tREASON")
	n, err := c.each(ctx, nil, func(_ *stream.Stream, letter stream.DeadLetter) error {
		events := "?"
		if runs, err := wire.Parse(nil, letter.Data); err == nil {
			events = strconv.Itoa(wire.Count(runs))
		}
		_, err := fmt.Fprintf(w, "%d\t%s\t%d\t%s\t%s\n", letter.ID, letter.At.UTC().Format(time.RFC3339), len(letter.Data), events, letter.Reason)
		return err
	})
	if n > 0 {
		return errors.Join(w.Flush(), err)
	}
	if err == nil {
		fmt.Println("There are no dead letters.")
	}
	return err
}

type deadletterReplay struct {
	deadletterFlags
	IDs []uint64 `arg:"" optional:"" name:"id" help:"Which ones. The default is all."`
}

func (c *deadletterReplay) Run(ctx context.Context) error {
	n, err := c.each(ctx, c.IDs, func(s *stream.Stream, letter stream.DeadLetter) error { return s.Replay(ctx, letter) })
	if n > 0 || err == nil {
		fmt.Printf("Replayed %d. One that is refused again returns to the list.\n", n)
	}
	return err
}

type deadletterDiscard struct {
	deadletterFlags
	IDs []uint64 `arg:"" name:"id" help:"Which ones."`
}

func (c *deadletterDiscard) Run(ctx context.Context) error {
	n, err := c.each(ctx, c.IDs, func(s *stream.Stream, letter stream.DeadLetter) error { return s.Discard(ctx, letter) })
	if n > 0 {
		fmt.Printf("Discarded %d.\n", n)
	}
	return err
}
