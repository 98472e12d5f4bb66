package web

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"strings"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	receiptCookie   = "sluice_receipt_1"
	receiptLifetime = time.Minute
)

// receipt confirms a change on the page that follows it. It crosses the redirect
// in a cookie, which that page clears: so a secret is shown once, stays out of
// URLs, and needs no memory that another process would lack.
type receipt struct {
	Text string
	// Key or InviteToken is a secret to hand over.
	Key, InviteToken string
	// Sends says that Key can send events. Welcome offers the way to the overview.
	Sends, Welcome bool
	// For is the member who may see it, and Next the URL at which.
	For, Next string
	// Origin is that of the request that shows it.
	Origin string `json:"-"`
}

// send redirects. member and next stand in for an empty For and Next.
func (r receipt) send(req *fasthttp.RequestCtx, member, next string) {
	next = cmp.Or(r.Next, next)
	r.For = cmp.Or(r.For, member)
	r.Next, _, _ = strings.Cut(next, "?")
	if r.Text != "" {
		text, _ := json.Marshal(r) // strings and booleans always encode
		setCookie(req, receiptCookie, base64.RawURLEncoding.EncodeToString(text), receiptLifetime)
	}
	redirect(req, next)
}

// takeReceipt returns the receipt that waits for this page, or nil.
func takeReceipt(req *fasthttp.RequestCtx, member string) *receipt {
	var r receipt
	text, err := base64.RawURLEncoding.DecodeString(string(req.Request.Header.Cookie(receiptCookie)))
	if err != nil || json.Unmarshal(text, &r) != nil || r.For != member || r.Next != string(req.Path()) {
		return nil
	}
	setCookie(req, receiptCookie, "", -time.Second)
	r.Origin = origin(req)
	return &r
}
