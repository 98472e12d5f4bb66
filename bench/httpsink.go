package bench

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/pace"
)

// giveUpAfter is how long one request is retried.
const giveUpAfter = 2 * time.Minute

// target is where events are posted.
type target struct {
	addr     string
	head     string // the lines with which every request begins
	tls      *tls.Config
	loopback bool
}

func newTarget(rawURL, path string) (target, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Host == "" || (u.Scheme != "http" && u.Scheme != "https") {
		return target{}, fmt.Errorf("url is %q; it must look like http://host:8080", rawURL)
	}
	t := target{addr: u.Host, loopback: u.Hostname() == "127.0.0.1"}
	t.head = fmt.Sprintf("POST %s%s HTTP/1.1\r\nHost: %s\r\nContent-Type: application/x-ndjson\r\n", u.EscapedPath(), path, u.Host)
	if u.Port() == "" {
		t.addr = net.JoinHostPort(u.Hostname(), u.Scheme)
	}
	if u.Scheme == "https" {
		t.tls = &tls.Config{ServerName: u.Hostname()}
	}
	return t, nil
}

// connection is open unless its Conn is nil.
type connection struct{ net.Conn }

func (c *connection) close() {
	if c != nil && c.Conn != nil {
		c.Close()
		c.Conn = nil
	}
}

// httpSink writes requests by hand. The generator shares the server's cores,
// so what it spends is taken from the result.
type httpSink struct {
	target
	rec   *recorder
	reuse string // as in Config; "" is a pool

	own    connection
	head   []byte
	reader *bufio.Reader
	reply  fasthttp.Response
}

func (s *httpSink) close() { s.own.close() }

// send retries as an agent does.
func (s *httpSink) send(ctx context.Context, req request) error {
	conn := &s.own
	if s.reuse == "device" {
		if req.device.conn == nil {
			req.device.conn = &connection{}
		}
		conn = req.device.conn
	}
	began := time.Now()
	for {
		err := s.exchange(ctx, conn, req)
		if err != nil || s.reply.ConnectionClose() {
			conn.close()
		}
		wait, cause := 100*time.Millisecond, "no reply"
		if err == nil {
			if s.tookAll() {
				s.rec.acknowledged(req)
				return nil
			}
			status := s.reply.StatusCode()
			err = fmt.Errorf("the server answered %d %.300s", status, s.reply.Body())
			if status != fasthttp.StatusTooManyRequests && status != fasthttp.StatusServiceUnavailable {
				return err
			}
			seconds, _ := strconv.Atoi(string(s.reply.Header.Peek("Retry-After")))
			wait = time.Duration(max(seconds, 1)) * time.Second
			cause = strconv.Itoa(status)
		}
		s.rec.refused(cause)
		expired := time.Since(began) > giveUpAfter
		if !expired {
			_ = pace.Sleep(ctx, wait) // ctx is checked next
		}
		if expired || ctx.Err() != nil {
			return errors.Join(fmt.Errorf("gave up on a request: %w", err), ctx.Err())
		}
	}
}

// tookAll reports whether the last reply accepts every event. VictoriaLogs says so with a 200.
func (s *httpSink) tookAll() bool {
	status := s.reply.StatusCode()
	return status == fasthttp.StatusOK ||
		(status == fasthttp.StatusAccepted && bytes.Contains(s.reply.Body(), []byte(`"rejected":[]`)))
}

// exchange writes one request, and reads its reply into s.reply.
func (s *httpSink) exchange(ctx context.Context, conn *connection, req request) error {
	if conn.Conn == nil {
		dialed, err := s.dial(ctx, req.device.number)
		if err != nil {
			return err
		}
		conn.Conn = dialed
	}
	h := s.head[:0]
	h = append(h, s.target.head...)
	h = append(h, "Authorization: Bearer "...)
	h = append(h, req.device.key...)
	if s.reuse == "none" {
		h = append(h, "\r\nConnection: close"...)
	}
	h = append(h, "\r\nContent-Length: "...)
	h = strconv.AppendInt(h, int64(len(req.body)), 10)
	h = append(h, "\r\n\r\n"...)
	s.head = h
	_ = conn.SetDeadline(time.Now().Add(30 * time.Second)) // the write fails if this does
	if _, err := (&net.Buffers{s.head, req.body}).WriteTo(conn.Conn); err != nil {
		return err
	}
	if s.reader == nil {
		s.reader = bufio.NewReader(nil)
	}
	s.reader.Reset(conn.Conn)
	return s.reply.Read(s.reader)
}

func (s *httpSink) dial(ctx context.Context, device int) (net.Conn, error) {
	d := net.Dialer{Timeout: 10 * time.Second, KeepAlive: -1}
	// One pair of addresses has ports for under 30,000 connections.
	if group := device / 10_000; s.loopback && s.reuse == "device" && group > 0 {
		d.LocalAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, byte(1+group%250))}
	}
	if s.loopback && s.tls == nil { // it answers at once, so spare the timer and its goroutine
		d.Timeout = 0
		ctx = context.Background()
	}
	if s.tls != nil {
		return (&tls.Dialer{NetDialer: &d, Config: s.tls}).DialContext(ctx, "tcp", s.addr)
	}
	return d.DialContext(ctx, "tcp", s.addr)
}
