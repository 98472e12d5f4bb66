package engine

import (
	"os"
	"regexp"
	"strings"
	"sync"
)

const (
	maxLogSize = 4 << 20 // of the log, and of the one older file kept beside it
	tailSize   = 8 << 10 // of the end that is kept in memory
)

// output takes what a child prints. It keeps the end in memory, for errors, and
// all of it in a bounded file if it has a path. Writes never fail: a full disk
// costs log lines, not the engine.
type output struct {
	path string

	mu   sync.Mutex
	file *os.File
	size int64
	tail []byte
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.tail = append(o.tail, p...)
	if extra := len(o.tail) - tailSize; extra > 0 {
		o.tail = o.tail[:copy(o.tail, o.tail[extra:])]
	}
	if o.path != "" {
		o.append(p)
	}
	return len(p), nil
}

func (o *output) append(p []byte) {
	if o.file == nil {
		f, err := os.OpenFile(o.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return
		}
		o.file, o.size = f, 0
		if info, err := f.Stat(); err == nil {
			o.size = info.Size()
		}
	}
	n, _ := o.file.Write(p)
	o.size += int64(n)
	if o.size >= maxLogSize {
		_ = o.file.Close()
		o.file = nil
		_ = os.Rename(o.path, o.path+".1")
	}
}

func (o *output) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.file != nil {
		_ = o.file.Close()
		o.file = nil
	}
}

var stackFrame = regexp.MustCompile(`^\d+\. .* @ 0x[0-9a-f]+$`)

// lastLines returns the last few lines printed, as one line and without stack frames.
func (o *output) lastLines() string {
	const maxLines, maxLine = 5, 400
	o.mu.Lock()
	defer o.mu.Unlock()
	var lines []string
	for line := range strings.Lines(string(o.tail)) {
		line = strings.TrimSpace(line)
		if line != "" && !stackFrame.MatchString(line) {
			lines = append(lines, strings.ToValidUTF8(line[:min(len(line), maxLine)], ""))
		}
	}
	return strings.Join(lines[max(0, len(lines)-maxLines):], "; ")
}
