package ingest

import (
	"encoding/base64"
	"encoding/binary"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"sluice/internal/event"
	"sluice/internal/httpd/server"
	"sluice/internal/lib/refusal"
	"sluice/internal/otlp"
)

// GRPC returns the handler for OTLP over gRPC, which needs an HTTP/2 server.
//
// It frames its three unary methods itself. grpc-go's server reads and unpacks a
// whole message before a handler can claim memory for it.
func (c *Collector) GRPC() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.Method != http.MethodPost || !strings.HasPrefix(req.Header.Get("Content-Type"), "application/grpc") {
			http.Error(w, "this address takes only gRPC; send OTLP over HTTP to the address of --listen", http.StatusUnsupportedMediaType)
			return
		}
		began := time.Now()
		defer func() { requestSeconds.Observe(time.Since(began).Seconds()) }()
		header := w.Header()
		header.Set("Content-Type", "application/grpc")
		header.Set("Grpc-Accept-Encoding", "identity,gzip,zstd")
		reply, err := c.serveGRPC(req)
		if err != nil { // a reply of trailers only
			e := refuse(req.URL.Path, err)
			code, status := otlp.Status(e)
			header.Set("Grpc-Status", strconv.Itoa(int(code)))
			header.Set("Grpc-Message", strings.ReplaceAll(url.PathEscape(e.Detail), "%20", " "))
			header.Set("Grpc-Status-Details-Bin", base64.RawStdEncoding.EncodeToString(status))
			return
		}
		header.Set("Trailer", "Grpc-Status")
		prefix := binary.BigEndian.AppendUint32([]byte{0}, uint32(len(reply))) // see readMessage
		_, _ = w.Write(append(prefix, reply...))                               // if this fails, the sender retries
		header.Set("Grpc-Status", "0")
	})
}

func (c *Collector) serveGRPC(req *http.Request) (reply []byte, err error) {
	export := otlp.Export{Signal: otlp.SignalOf(req.URL.Path)}
	if export.Signal == nil {
		return nil, refusal.New(refusal.NotFound, "not_found",
			"this server has no method %.200q; it takes OTLP's logs, traces and metrics", req.URL.Path)
	}
	credential := export.SetCaller(req.Header.Get("Authorization"), req.Header.Get(otlp.UserHeader))
	rejected, err := c.handleExport(credential, &export, func(b *server.Body) (err error) {
		export.Body, err = readMessage(req, b)
		return err
	})
	return export.Reply(rejected), err
}

// readMessage reads one gRPC message. Before it come a byte that says whether it is
// compressed, and four that give its size.
func readMessage(req *http.Request, b *server.Body) ([]byte, error) {
	prefix, err := b.ReadFull(req.Body, 5)
	if err != nil {
		return nil, err
	}
	compressed := prefix[0] != 0
	size := binary.BigEndian.Uint32(prefix[1:])
	if size > event.MaxWireBytes {
		return nil, refusal.New(refusal.TooLarge, "body_too_large",
			"the message has %d bytes, over the limit of %d MiB on the wire; split it", size, event.MaxWireBytes>>20)
	}
	message, err := b.ReadFull(req.Body, int(size))
	if err != nil || !compressed {
		return message, err
	}
	return event.Unpack(message, req.Header.Get("Grpc-Encoding"), b.Reserve)
}
