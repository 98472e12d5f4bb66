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

// flash is a message that confirms a change on the page that follows it. It crosses the
// redirect in a cookie, which that page clears. So a secret in it is shown once, stays
// out of URLs, and needs no memory that another process would lack.
//
// The cookie holds it as JSON, so its fields' names must not change.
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

// send redirects to the page that shows the message. member and next are the defaults
// for For and Next. A flash without Text only redirects.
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
	if err != nil {
		return nil
	}
	if err := json.Unmarshal(text, &f); err != nil {
		return nil
	}
	if f.For != member || f.Next != string(req.Path()) {
		return nil
	}
	deleteCookie(req, flashCookie)
	f.Origin = origin(req)
	return &f
}
