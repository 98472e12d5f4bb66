package web

import (
	"context"
	"net/url"

	"github.com/valyala/fasthttp"

	"sluice/internal/auth"
	"sluice/internal/httpd/api"
)

// beginSSO is reached by a link, since the pages' policy lets no form lead to another site.
// With the parameter link, it begins to link single sign-on to the visitor's account:
// the provider's answer then signs nobody in, and leads to a page that asks to confirm.
func (s *Site) beginSSO(ctx context.Context, req *fasthttp.RequestCtx) error {
	begin := s.auth.BeginSSO
	if api.Parameter(req, "link") != "" {
		begin = s.auth.BeginLink
	}
	provider, secret, err := begin(ctx)
	if err != nil {
		return s.showLogin(ctx, req, loginForm{Next: api.Parameter(req, "next")}, err)
	}
	setCookie(req, ssoCookie, secret, ssoLifetime)
	setCookie(req, nextCookie, url.QueryEscape(localPath(api.Parameter(req, "next"))), ssoLifetime)
	redirect(req, provider)
	return nil
}

func (s *Site) finishSSO(ctx context.Context, req *fasthttp.RequestCtx) error {
	arg := func(name string) string { return string(req.QueryArgs().Peek(name)) }
	secret := string(req.Request.Header.Cookie(ssoCookie))
	reply := auth.SSOReply{State: arg("state"), Code: arg("code"), Error: arg("error"), ErrorDescription: arg("error_description")}
	if auth.IsLink(secret) {
		return s.offerLink(ctx, req, secret, reply)
	}
	next, _ := url.QueryUnescape(string(req.Request.Header.Cookie(nextCookie))) // a broken one leads to the overview
	grant, err := s.auth.FinishSSO(ctx, secret, reply)
	if err != nil {
		return s.showLogin(ctx, req, loginForm{Next: next}, err)
	}
	deleteCookie(req, ssoCookie)
	deleteCookie(req, nextCookie)
	setSignInCookies(req, grant)
	redirect(req, localPath(next))
	return nil
}

// offerLink leads to the page on which the visitor confirms the link.
func (s *Site) offerLink(ctx context.Context, req *fasthttp.RequestCtx, secret string, reply auth.SSOReply) error {
	if _, err := s.visitor(ctx, req); err != nil {
		return s.showLogin(ctx, req, loginForm{Next: accountPath}, err)
	}
	caller, err := s.auth.Caller(req.Request.Header.Cookie(tokenCookie))
	if err != nil {
		return err
	}
	if err := s.auth.OfferLink(ctx, caller, secret, reply); err != nil {
		return err
	}
	deleteCookie(req, ssoCookie)
	redirect(req, accountPath+"?id="+linkID)
	return nil
}
