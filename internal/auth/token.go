package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/maypok86/otter/v2"

	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

// TokenLifetime is how long a token works.
const TokenLifetime = 15 * time.Minute

const (
	issuer          = "sluice"
	maxTokenBytes   = 8192
	maxCachedTokens = 100_000
)

var (
	errBadToken     = refusal.New(refusal.Unauthenticated, "invalid_credential", "this is neither a key nor a token that this server issued")
	errTokenExpired = refusal.New(refusal.Unauthenticated, "token_expired", "this token has expired; get another from POST /api/auth/refresh")
)

type tokenClaims struct {
	jwt.RegisteredClaims
	Org    string `json:"org"`
	Role   string `json:"role"`
	Email  string `json:"email"`
	SignIn string `json:"sid"`
}

// tokens issues and verifies RS256 JWTs.
type tokens struct {
	*keyring
	parser *jwt.Parser
	// verified spares a token's later requests the signature check.
	verified *otter.Cache[tenant.Hash, verifiedToken]
	// followedFrom is when this process began to follow sign-outs, plus clockSkew.
	followedFrom time.Time
}

type verifiedToken struct {
	memberID, signIn, keyID string
	expires                 time.Time
}

func loadTokens(ctx context.Context, store *tenant.Store, minReadGap time.Duration) (*tokens, error) {
	keys, err := loadKeyring(ctx, store, minReadGap)
	if err != nil {
		return nil, err
	}
	return &tokens{
		keyring: keys,
		parser: jwt.NewParser(jwt.WithValidMethods([]string{jwt.SigningMethodRS256.Alg()}),
			jwt.WithIssuer(issuer), jwt.WithExpirationRequired(), jwt.WithStrictDecoding()),
		verified:     otter.Must(&otter.Options[tenant.Hash, verifiedToken]{MaximumSize: maxCachedTokens}),
		followedFrom: time.Now().Add(clockSkew),
	}, nil
}

func (t *tokens) issue(scope *tenant.Scope, signIn string, now time.Time) (string, error) {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, tokenClaims{
		RegisteredClaims: jwt.RegisteredClaims{
			ID: rand.Text(), Issuer: issuer, Subject: scope.Member.ID,
			IssuedAt: jwt.NewNumericDate(now), ExpiresAt: jwt.NewNumericDate(now.Add(TokenLifetime)),
		},
		Org: scope.Org.ID, Role: scope.Member.Role, Email: scope.Member.Email, SignIn: signIn,
	})
	id, key := t.signer()
	token.Header["kid"] = id
	return token.SignedString(key)
}

func (t *tokens) verify(token []byte) (v verifiedToken, err error) {
	if len(token) > maxTokenBytes {
		return v, errBadToken
	}
	hash := sha256.Sum256(token)
	v, ok := t.verified.GetIfPresent(hash)
	if !ok {
		v, err = t.parse(string(token))
		if err != nil {
			return v, err
		}
		t.verified.Set(hash, v)
	}
	return v, t.honors(v)
}

func (t *tokens) parse(token string) (verifiedToken, error) {
	var (
		c      tokenClaims
		keyID  string
		outage error
	)
	_, err := t.parser.ParseWithClaims(token, &c, func(token *jwt.Token) (any, error) {
		keyID, _ = token.Header["kid"].(string)
		if t.key(keyID) == nil {
			outage = t.catchUp(t.minReadGap) // another process may have learned of a new key first
		}
		if key := t.key(keyID); key != nil {
			return &key.PublicKey, nil
		}
		return nil, errBadToken
	})
	switch {
	case outage != nil:
		return verifiedToken{}, outage
	case errors.Is(err, jwt.ErrTokenExpired):
		return verifiedToken{}, errTokenExpired
	case err != nil, c.SignIn == "":
		return verifiedToken{}, errBadToken
	}
	v := verifiedToken{memberID: c.Subject, signIn: c.SignIn, keyID: keyID, expires: c.ExpiresAt.Time}
	return v, t.checkOlderToken(c)
}

// checkOlderToken looks up the sign-in of a token that is older than this process. The
// database may have been restored from a backup since the token was issued. It would then
// have the key that signed the token, but no record of the sign-ins that ended.
func (t *tokens) checkOlderToken(c tokenClaims) error {
	if c.IssuedAt != nil && c.IssuedAt.After(t.followedFrom) {
		return nil
	}
	exists, err := t.store.SignInExists(context.Background(), c.SignIn)
	if err == nil && !exists {
		t.end(c.SignIn)
	}
	return err
}
