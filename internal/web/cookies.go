package web

import (
	"time"

	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
)

const (
	// tokenCookie and refreshCookie hold a sign-in: its short-lived token, and what renews that.
	tokenCookie     = "sluice_token"
	refreshCookie   = "sluice_refresh"
	refreshLifetime = 30 * 24 * time.Hour
	// ssoCookie ties the provider's answer to the browser that asked.
	ssoCookie   = "sluice_sso"
	ssoLifetime = 15 * time.Minute
	// nextCookie keeps the page to return to while the browser is at the provider.
	nextCookie = "sluice_next"
	// maxNextBytes leaves room in a request's header for the escaped path.
	maxNextBytes = 1000
)

func setSignInCookies(req *fasthttp.RequestCtx, g auth.Grant) {
	setCookie(req, tokenCookie, g.Token, auth.TokenLifetime)
	setCookie(req, refreshCookie, g.RefreshToken, refreshLifetime)
}

func clearCookies(req *fasthttp.RequestCtx) {
	for _, name := range []string{tokenCookie, refreshCookie, flashCookie} {
		if len(req.Request.Header.Cookie(name)) > 0 {
			deleteCookie(req, name)
		}
	}
}

func setCookie(req *fasthttp.RequestCtx, name, value string, lifetime time.Duration) {
	var c fasthttp.Cookie
	c.SetKey(name)
	c.SetValue(value)
	c.SetPath("/")
	c.SetMaxAge(int(lifetime.Seconds()))
	c.SetHTTPOnly(true)
	c.SetSameSite(fasthttp.CookieSameSiteLaxMode)
	c.SetSecure(secure(req))
	req.Response.Header.SetCookie(&c)
}

func deleteCookie(req *fasthttp.RequestCtx, name string) { setCookie(req, name, "", -time.Second) }
