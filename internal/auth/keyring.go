package auth

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"sluice/internal/tenant"
)

const (
	// clockSkew allows for clocks that differ, and for a process that lags.
	clockSkew   = time.Minute
	maxTokenAge = TokenLifetime + clockSkew
	// minReadGap bounds the queries that tokens with unknown key ids can cause.
	minReadGap = 200 * time.Millisecond
	maxEnded   = 200_000
)

// keyring is this process's copy of the signing keys, and of the sign-ins that
// ended while their tokens were unexpired.
type keyring struct {
	store *tenant.Store

	mu        sync.RWMutex
	signingID string
	keys      map[string]*rsa.PrivateKey // replaced, never changed
	ended     map[string]time.Time       // until when each matters
	// floor stands in for ended when that overflows: every token that expires by
	// then counts as expired, and only a sign-in that lives can get another.
	floor time.Time

	reading  sync.Mutex // guards the rest
	position string
	readAt   time.Time
	readErr  error
}

func generateKey() ([]byte, error) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return nil, err
	}
	return x509.MarshalPKCS8PrivateKey(key)
}

func loadKeyring(ctx context.Context, store *tenant.Store) (*keyring, error) {
	if _, err := store.SigningKeys(ctx, generateKey); err != nil {
		return nil, err
	}
	k := &keyring{store: store, ended: map[string]time.Time{}}
	return k, k.catchUp(0)
}

// catchUp learns all that was committed before the call. Concurrent callers share
// one query, which begins no sooner than gap after the last.
func (k *keyring) catchUp(gap time.Duration) error {
	called := time.Now()
	k.reading.Lock()
	defer k.reading.Unlock()
	if !k.readAt.After(called) {
		time.Sleep(time.Until(k.readAt.Add(gap)))
		k.readAt = time.Now()
		k.readErr = k.read()
	}
	return k.readErr
}

func (k *keyring) read() error {
	news, err := k.store.TokenNews(context.Background(), k.position, maxTokenAge, maxEnded+1)
	if err != nil {
		return err
	}
	if len(news.Keys) == 0 {
		return errors.New("there is no signing key; run sluice keys rotate")
	}
	keys := map[string]*rsa.PrivateKey{}
	for _, stored := range news.Keys {
		if keys[stored.ID] = k.key(stored.ID); keys[stored.ID] == nil {
			if keys[stored.ID], err = parseKey(stored); err != nil {
				return err
			}
		}
	}
	k.end(news.Ended...)
	k.position = news.Position
	k.mu.Lock()
	defer k.mu.Unlock()
	k.signingID, k.keys = news.Keys[0].ID, keys
	return nil
}

func parseKey(stored tenant.SigningKey) (*rsa.PrivateKey, error) {
	parsed, err := x509.ParsePKCS8PrivateKey(stored.Private)
	if err != nil {
		return nil, fmt.Errorf("read signing key %s: %w", stored.ID, err)
	}
	key, ok := parsed.(*rsa.PrivateKey)
	if !ok {
		return nil, fmt.Errorf("signing key %s is not an RSA key", stored.ID)
	}
	return key, nil
}

func (k *keyring) key(id string) *rsa.PrivateKey {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.keys[id]
}

func (k *keyring) signer() (id string, key *rsa.PrivateKey) {
	k.mu.RLock()
	defer k.mu.RUnlock()
	return k.signingID, k.keys[k.signingID]
}

// end stops the tokens of these sign-ins in this process.
func (k *keyring) end(signIns ...string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := time.Now()
	for _, id := range signIns {
		k.ended[id] = now.Add(maxTokenAge)
	}
	if len(k.ended) > maxEnded {
		clear(k.ended)
		k.floor = now.Add(TokenLifetime)
	}
}

// honors says whether a token that was genuine still counts.
func (k *keyring) honors(v verifiedToken) error {
	k.mu.RLock()
	defer k.mu.RUnlock()
	_, ended := k.ended[v.signIn]
	switch {
	case k.keys[v.keyID] == nil:
		return errBadToken
	case ended:
		return tenant.ErrSignInEnded
	case !time.Now().Before(v.expires), !v.expires.After(k.floor):
		return errTokenExpired
	}
	return nil
}

func (k *keyring) prune(ctx context.Context) error {
	now := time.Now()
	k.mu.Lock()
	maps.DeleteFunc(k.ended, func(_ string, until time.Time) bool { return until.Before(now) })
	k.mu.Unlock()
	return k.store.PruneSignIns(ctx, maxTokenAge)
}

// Run learns of new signing keys and ended sign-ins each second, until ctx ends.
// While Postgres is down, tokens are judged by what was last known.
func (s *Service) Run(ctx context.Context) {
	follow, prune := time.Tick(time.Second), time.Tick(time.Minute)
	for failing := false; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-follow:
			err = s.tokens.catchUp(0)
		case <-prune:
			err = s.tokens.prune(ctx)
		}
		if err != nil && !failing && ctx.Err() == nil {
			slog.Warn("a background task is failing, and will be retried", "task", "follow sign-outs and signing keys", "error", err)
		}
		failing = err != nil
	}
}

// RotateKeys makes a new signing key, and returns its id. The old ones verify until
// their tokens have expired, or with dropOld no longer.
func (s *Service) RotateKeys(ctx context.Context, dropOld bool) (string, error) {
	private, err := generateKey()
	if err != nil {
		return "", fmt.Errorf("generate a signing key: %w", err)
	}
	return s.store.RotateSigningKey(ctx, private, dropOld)
}

// PublicKeys returns the keys that verify tokens.
func (s *Service) PublicKeys() jose.JSONWebKeySet {
	// The caller may hold a token that another process has just signed with a new key.
	_ = s.tokens.catchUp(minReadGap) // the last known keys will do, and Run logs an outage
	s.tokens.mu.RLock()
	defer s.tokens.mu.RUnlock()
	var set jose.JSONWebKeySet
	for id, key := range s.tokens.keys {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: &key.PublicKey, KeyID: id, Algorithm: string(jose.RS256), Use: "sig"})
	}
	return set
}
