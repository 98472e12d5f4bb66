package tests

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"sluice/internal/event"
	"sluice/internal/testbed"
	"sluice/internal/testbed/ledger"
)

const refusedAsBusy = `sluice_ingest_refused_requests_total{code="server_busy"}`

// open sends the head of a batch request, and leaves the body to the caller.
func open(t *testing.T, c testbed.Client, header string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(c.URL, "http://"))
	testbed.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	testbed.Must(t, conn.SetDeadline(time.Now().Add(testbed.Patience)))
	fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\n%s\r\n\r\n", batch, c.Bearer, header)
	return conn
}

func answer(t *testing.T, conn net.Conn) testbed.Reply {
	t.Helper()
	r, err := http.ReadResponse(bufio.NewReader(conn), nil)
	testbed.Must(t, err)
	defer r.Body.Close()
	body, _ := io.ReadAll(r.Body)
	return testbed.Reply{Status: r.StatusCode, Header: r.Header, Body: body}
}

// keepWriting writes text until the connection fails.
func keepWriting(conn net.Conn, text string, pause time.Duration) {
	go func() {
		for {
			if _, err := io.WriteString(conn, text); err != nil {
				return
			}
			time.Sleep(pause)
		}
	}()
}

func TestInputPastALimitIsRefused(t *testing.T) {
	t.Parallel()
	org := testbed.Shared(t).Register(t, "UTC")
	const tooLarge = http.StatusRequestEntityTooLarge
	slowStart, slowRest := open(t, org.Agent, "Content-Length: 1000"), open(t, org.Agent, "Content-Length: 1000000")
	fmt.Fprint(slowRest, strings.Repeat(" ", 20_000))
	keepWriting(slowStart, " ", 300*time.Millisecond)
	keepWriting(slowRest, " ", 300*time.Millisecond)

	good := testbed.Batch(activity(0)).Body
	org.Agent.Post(t, batch, good+strings.Repeat(" ", event.MaxWireBytes-len(good))).Want(t, http.StatusAccepted)
	org.Agent.Post(t, batch, good+strings.Repeat(" ", event.MaxWireBytes-len(good)+1)).Want(t, tooLarge, "4 MiB")

	huge := open(t, org.Agent, "Content-Length: 10000000000")
	fmt.Fprint(huge, strings.Repeat(" ", 8<<10))
	answer(t, huge).Want(t, tooLarge, "10000000000")

	endless := open(t, org.Agent, "Transfer-Encoding: chunked")
	keepWriting(endless, "10000\r\n"+strings.Repeat(" ", 0x10000)+"\r\n", time.Millisecond)
	answer(t, endless).Want(t, tooLarge, "4 MiB")

	// Frames may follow each other, so these unpack to 2 GiB.
	spaces := strings.Repeat(" ", 4<<20)
	org.Agent.Do(t, encoded(strings.Repeat(gzipped(spaces), 512), "gzip")).Want(t, tooLarge, "16 MiB")
	org.Agent.Do(t, encoded(strings.Repeat(string(zstd.EncodeTo(nil, []byte(spaces))), 512), "zstd")).Want(t, tooLarge, "16 MiB")

	deep := `{"x": ` + strings.Repeat("[", 1e6) + strings.Repeat("]", 1e6) + "}\n"
	org.Agent.Post(t, batch, deep+good).Want(t, http.StatusAccepted, `"accepted":1`, "too_deep")

	cut := open(t, org.Agent, "Content-Length: 20000")
	fmt.Fprint(cut, testbed.Batch(activity(1)).Body+strings.Repeat(" ", 10_000))
	testbed.Must(t, cut.(*net.TCPConn).CloseWrite())
	answer(t, cut).Want(t, http.StatusBadRequest, "broke off")

	answer(t, open(t, org.Agent, "X-Big: "+strings.Repeat("x", 16<<10))).Want(t, http.StatusRequestHeaderFieldsTooLarge)
	answer(t, slowStart).Want(t, http.StatusRequestTimeout, "slowly")
	answer(t, slowRest).Want(t, http.StatusRequestTimeout, "slowly")
	// Once this last event shows, so would the one whose request broke off.
	last := activity(2)
	last.Duration = second
	org.Agent.Send(t, last)
	org.SettleDay(t, day, ledger.Figures{Events: 2, Active: 31 * second, ActiveUsers: 1})
}

func TestLargeRequestsInFlightAreCappedAndSmallOnesPass(t *testing.T) {
	t.Parallel()
	server := testbed.Serve(t, "--role", "ingest,query")
	org := server.Register(t, "UTC")
	good := testbed.Batch(activity(0)).Body
	body := good + strings.Repeat(" ", 3<<20)
	// Each request stops a byte short, so it stays in flight.
	var conns []net.Conn
	for range 60 {
		conn := open(t, org.Agent, fmt.Sprint("Content-Length: ", len(body)+1))
		_, _ = io.WriteString(conn, body) // a refused request may be cut off
		conns = append(conns, conn)
	}
	server.AwaitMetric(t, refusedAsBusy, func(refused float64) bool { return refused >= 20 })
	org.Agent.Post(t, batch, good).Want(t, http.StatusAccepted)
	if r := answer(t, conns[len(conns)-1]).Want(t, http.StatusServiceUnavailable); r.Header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	for _, conn := range conns {
		conn.Close()
	}
	testbed.Eventually(t, func() string {
		r := org.Agent.Post(t, batch, body)
		return testbed.Unless(r.Status == http.StatusAccepted, "the memory was not given back: %s", r.Body)
	})
}
