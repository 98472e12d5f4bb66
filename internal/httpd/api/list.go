package api

import (
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/problem"
)

const defaultLimit, maxLimit = 50, 1000

// List is one page of items. NextCursor is nil on the last.
type List[T any] struct {
	Items      []T     `json:"items"`
	NextCursor *string `json:"nextCursor"`
}

// Page picks a part of a list.
type Page struct {
	// Limit is the most items to return, up to 1,000. The default is 50.
	Limit int
	// Cursor is the NextCursor of the page before.
	Cursor string
}

// PageOf reads the parameters limit and cursor.
func PageOf(req *fasthttp.RequestCtx) (p Page, err error) {
	p.Cursor = Parameter(req, "cursor")
	if text := Parameter(req, "limit"); text != "" {
		if p.Limit, err = strconv.Atoi(text); err != nil || p.Limit < 1 || p.Limit > maxLimit {
			return p, BadParameter("limit %.64q is not a whole number from 1 to %d", text, maxLimit)
		}
	}
	return p, nil
}

// Size is how many items the page holds at most.
func (p Page) Size() int {
	if p.Limit < 1 {
		return defaultLimit
	}
	return min(p.Limit, maxLimit)
}

// NewList makes a page of up to Size+1 items. The extra one shows that another
// page follows, which begins after the cursor of this one's last item.
func NewList[T any](p Page, items []T, cursor func(T) string) *List[T] {
	if n := p.Size(); len(items) > n {
		return &List[T]{items[:n], new(cursor(items[n-1]))}
	}
	return &List[T]{Items: append([]T{}, items...)}
}

// Parameter is a value from the URL's query, trimmed.
func Parameter(req *fasthttp.RequestCtx, name string) string {
	return strings.TrimSpace(string(req.QueryArgs().Peek(name)))
}

// PathValue is what stands for {name} in the route.
func PathValue(req *fasthttp.RequestCtx, name string) string {
	value, _ := req.UserValue(name).(string)
	return value
}

// BadParameter is the 400 for a bad value in the URL.
func BadParameter(format string, args ...any) error {
	return problem.New(fasthttp.StatusBadRequest, "invalid_parameter", format, args...)
}
