package api

import (
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"sluice/internal/lib/paging"
	"sluice/internal/lib/refusal"
)

// PageOf reads the parameters limit and cursor.
func PageOf(req *fasthttp.RequestCtx) (paging.Page, error) {
	page := paging.Page{Cursor: Parameter(req, "cursor")}
	text := Parameter(req, "limit")
	if text == "" {
		return page, nil
	}
	limit, err := strconv.Atoi(text)
	if err != nil || limit < 1 || limit > paging.MaxLimit {
		return page, refusal.InvalidParameter("limit %.64q is not a whole number from 1 to %d", text, paging.MaxLimit)
	}
	page.Limit = limit
	return page, nil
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
