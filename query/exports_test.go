package query

import (
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/testbed"
)

// slowContent waits before each read.
type slowContent struct {
	io.Reader
	delay  time.Duration
	closed atomic.Bool
}

func (c *slowContent) Read(p []byte) (int, error) {
	time.Sleep(c.delay)
	return c.Reader.Read(p)
}

func (c *slowContent) Close() error {
	c.closed.Store(true)
	return nil
}

func TestDownloadOutlastsTheWriteTimeoutAndClosesItsFile(t *testing.T) {
	const timeout = 50 * time.Millisecond
	content := &slowContent{Reader: strings.NewReader("whole"), delay: 2 * timeout}
	file := ExportFile{Size: 5, content: content}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testbed.Must(t, err)
	defer listener.Close()
	server := &fasthttp.Server{Handler: file.Send, WriteTimeout: timeout}
	go func() { _ = server.Serve(listener) }()

	testbed.Client{URL: "http://" + listener.Addr().String()}.Get(t, "/").Want(t, 200, "whole")
	testbed.Eventually(t, func() string { return testbed.Unless(content.closed.Load(), "the file is still open") })
}
