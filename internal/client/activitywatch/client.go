package activitywatch

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"sluice/internal/client/timeline"
)

// DefaultURL is where ActivityWatch listens unless it is told otherwise.
const DefaultURL = "http://127.0.0.1:5600"

// ErrAbsent says that there is no ActivityWatch to read, as opposed to one that fails.
var ErrAbsent = errors.New("found no ActivityWatch")

// Server is a running aw-server or aw-server-rust.
type Server struct {
	URL string
	// Key is for a server that has an api_key.
	Key string
}

var client = &http.Client{Timeout: time.Minute}

func (s Server) get(ctx context.Context, path string, read func(*decoder) error) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(s.URL, "/")+"/api/0/"+path, nil)
	if err != nil {
		return err
	}
	if s.Key != "" {
		request.Header.Set("Authorization", "Bearer "+s.Key)
	}
	reply, err := client.Do(request)
	if err != nil {
		return fmt.Errorf("%w at %s: %w", ErrAbsent, s.URL, errors.Unwrap(err))
	}
	defer reply.Body.Close()
	switch reply.StatusCode {
	case http.StatusOK:
		err = read(newDecoder(reply.Body))
	case http.StatusUnauthorized:
		err = errors.New("it wants its API key; give --activitywatch-key-file")
	default:
		err = fmt.Errorf("it answered %s", reply.Status)
	}
	if err != nil {
		route, _, _ := strings.Cut(path, "?")
		return fmt.Errorf("read /api/0/%s of ActivityWatch at %s: %w", route, s.URL, err)
	}
	return nil
}

func (s Server) buckets(ctx context.Context) (buckets []*bucket, err error) {
	var byID map[string]bucket
	err = s.get(ctx, "buckets/", func(d *decoder) error { return d.Decode(&byID) })
	for _, id := range slices.Sorted(maps.Keys(byID)) {
		b := byID[id]
		b.ID = id
		buckets = append(buckets, &b)
	}
	return buckets, err
}

func (s Server) hostname(ctx context.Context) (string, error) {
	var info struct {
		Hostname string `json:"hostname"`
	}
	err := s.get(ctx, "info", func(d *decoder) error { return d.Decode(&info) })
	return hostName(info.Hostname), err
}

// query asks for a bucket's events, which come newest first and cut to the range.
// A from or a limit of 0 is none.
type query struct {
	from, to int64
	limit    int
}

// spans reads a bucket. It leaves out the events that it cannot read, as ConvertExport does.
func (s Server) spans(ctx context.Context, b *bucket, q query) (spans []timeline.Span, err error) {
	values := url.Values{"end": {timeline.Timestamp(q.to)}}
	if q.from > 0 {
		values.Set("start", timeline.Timestamp(q.from))
	}
	if q.limit > 0 {
		values.Set("limit", strconv.Itoa(q.limit))
	}
	path := "buckets/" + url.PathEscape(b.ID) + "/events?" + values.Encode()
	err = s.get(ctx, path, func(d *decoder) error {
		spans, err = d.events(func(int, error) {})
		return err
	})
	return spans, err
}

// latest returns where the newest event of some buckets ends, or 0.
func (s Server) latest(ctx context.Context, buckets []*bucket, now int64) (end int64, err error) {
	for _, b := range buckets {
		spans, err := s.spans(ctx, b, query{to: now, limit: 1})
		if err != nil {
			return 0, err
		}
		end = max(end, timeline.Latest(spans))
	}
	return end, nil
}
