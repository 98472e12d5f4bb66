// Package stream carries events from ingest to the processor, on NATS JetStream.
//
// The stream is a bounded work queue. It keeps a message until a processor has
// acknowledged it, and when it is full it refuses new ones. A message may be
// delivered more than once.
//
// It has one or more partitions, each a JetStream stream with a leader of its own.
// Copies of an event are harmless and order means nothing, so a message may go to any
// partition. A message that can never be stored goes to a further stream of dead letters.
//
// Ingest writes through a Committer (commit.go), and the processor reads through a
// Consumer (consume.go). Package wire has the format of the messages.
package stream

import (
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	deadStream   = "SLUICE_DEAD_LETTERS"
	deadSubject  = "sluice.dead"
	consumerName = "processor"

	// requestTimeout bounds each call to JetStream, so that a sender gets an answer
	// even when JetStream gives none.
	requestTimeout = 5 * time.Second
)

// Config says where the stream is.
type Config struct {
	// URL is one nats:// URL, or several with commas between them.
	URL string
	// Credentials is a .creds file. CA, Cert and Key are PEM files. All are optional.
	Credentials, CA, Cert, Key string
	// InProcess, if set, replaces the socket to an embedded server.
	InProcess nats.InProcessConnProvider
}

// Stream is a connection to JetStream. It reconnects for as long as it takes.
type Stream struct {
	conn *nats.Conn
	js   jetstream.JetStream
	// written is how many partitions this process writes to.
	written int
}

// Connect fails if no server answers. It does not create the stream: see Ensure.
func Connect(c Config) (*Stream, error) {
	options := []nats.Option{
		nats.Name("sluice"), nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond),
		nats.PingInterval(2 * time.Second), nats.MaxPingsOutstanding(3), nats.FlusherTimeout(requestTimeout),
		nats.IgnoreAuthErrorAbort(),
		// Fail at once while disconnected: the sender is the one who buffers.
		nats.ReconnectBufSize(-1),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				slog.Warn("lost the connection to NATS", "error", err)
			}
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { slog.Warn("NATS", "error", err) }),
	}
	if c.InProcess != nil {
		options = append(options, nats.InProcessServer(c.InProcess))
	}
	if c.Credentials != "" {
		options = append(options, nats.UserCredentials(c.Credentials))
	}
	if c.CA != "" {
		options = append(options, nats.RootCAs(c.CA))
	}
	if c.Cert != "" {
		options = append(options, nats.ClientCert(c.Cert, c.Key))
	}
	hosts, err := hostsOf(c.URL)
	if err != nil {
		return nil, err
	}
	conn, err := nats.Connect(c.URL, options...)
	if err != nil {
		return nil, fmt.Errorf("cannot reach NATS at %s: %w", hosts, err)
	}
	js, err := jetstream.New(conn, jetstream.WithPublishAsyncTimeout(requestTimeout), jetstream.WithDefaultTimeout(requestTimeout))
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &Stream{conn: conn, js: js, written: 1}, nil
}

// hostsOf names the servers without their credentials.
func hostsOf(urls string) (string, error) {
	var hosts []string
	for raw := range strings.SplitSeq(urls, ",") {
		u, err := url.Parse(strings.TrimSpace(raw))
		if err != nil || u.Host == "" {
			return "", errors.New("the NATS URL must look like nats://user:password@host:4222")
		}
		hosts = append(hosts, u.Host)
	}
	return strings.Join(hosts, ","), nil
}

// Close sends what is still buffered, such as acknowledgements, and disconnects.
func (s *Stream) Close() {
	_ = s.conn.FlushTimeout(time.Second) // a lost acknowledgement only costs a redelivery
	s.conn.Close()
}
