package main

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"
)

// newProgress returns standard error. On a terminal, each line written to it
// replaces the one before, and end clears the last.
func newProgress() (w io.Writer, end func()) {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return os.Stderr, func() {}
	}
	return oneLine{}, func() { fmt.Fprint(os.Stderr, clearLine) }
}

const clearLine = "\r\x1b[K"

// oneLine writes over the terminal's current line.
type oneLine struct{}

func (oneLine) Write(p []byte) (int, error) {
	_, err := fmt.Fprintf(os.Stderr, "%s%s", clearLine, bytes.TrimSpace(p))
	return len(p), err
}
