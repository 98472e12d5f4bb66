package web

import (
	"context"
	"regexp"
	"time"

	"github.com/fasthttp/router"
	"github.com/valyala/fasthttp"

	"sluice/internal/admin"
	"sluice/internal/client/recipe"
	"sluice/internal/tenant"
)

const sendersPath = "/senders"

var sendersTemplate = parse("senders.html")

func (s *Site) mountSenders(r *router.Router) {
	r.GET(sendersPath, servePage(s.signedIn(s.showSenders)))
	r.POST(sendersPath, servePage(s.signedIn(s.showSenders)))
}

// senders is what a page needs to offer a key and the recipes.
type senders struct {
	// Key is the one just made, which the page shows once.
	Key string

	scope *tenant.Scope
	url   string
}

// showSenders first makes a key, if the page's form was sent.
func (s *Site) showSenders(ctx context.Context, req *fasthttp.RequestCtx, scope *tenant.Scope) error {
	content := senders{scope: scope, url: origin(req)}
	if req.IsPost() {
		name := "Senders, " + time.Now().In(scope.Org.Location).Format("2 Jan 2006 15:04")
		key, err := s.admin.CreateKey(ctx, scope, admin.NewKey{Name: name, Scope: "ingest"})
		if err != nil {
			return err
		}
		content.Key = key.APIKey
	}
	return render(req, sendersTemplate, "Connect", scope, content)
}

// MayMakeKey reports whether the visitor may make a key that sends events.
func (s senders) MayMakeKey() bool { return admin.MayCreateKey(s.scope, "ingest") == nil }

// plainAddress means the same in a header, a URL, JSON and TOML.
var plainAddress = regexp.MustCompile(`^[\w.+-]+@[\w.-]+$`)

// Recipes are filled in for the visitor.
func (s senders) Recipes() []recipe.Recipe {
	user := s.scope.Member.Email
	if !plainAddress.MatchString(user) {
		user = s.scope.Member.ID
	}
	return recipe.All(recipe.Values{URL: s.url, Key: s.Key, User: user})
}
