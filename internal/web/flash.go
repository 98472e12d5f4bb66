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
	flashCookie   = "sluice_receipt_1"
	flashLifetime = time.Minute
)

// flash confirms a change on the page that follows it. It crosses the redirect
// in a cookie, which that page clears: so a secret is shown once, stays out of
// URLs, and needs no memory that another process would lack.
type flash struct {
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
func (f flash) send(req *fasthttp.RequestCtx, member, next string) {
	next = cmp.Or(f.Next, next)
	f.For = cmp.Or(f.For, member)
	f.Next, _, _ = strings.Cut(next, "?")
	if f.Text != "" {
		text, _ := json.Marshal(f) // strings and booleans always encode
		setCookie(req, flashCookie, base64.RawURLEncoding.EncodeToString(text), flashLifetime)
	}
	redirect(req, next)
}

// takeFlash returns the flash that waits for this page, or nil.
func takeFlash(req *fasthttp.RequestCtx, member string) *flash {
	var f flash
	text, err := base64.RawURLEncoding.DecodeString(string(req.Request.Header.Cookie(flashCookie)))
	if err != nil || json.Unmarshal(text, &f) != nil || f.For != member || f.Next != string(req.Path()) {
		return nil
	}
	setCookie(req, flashCookie, "", -time.Second)
	f.Origin = origin(req)
	return &f
}
