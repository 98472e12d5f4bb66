package auth

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"sluice/internal/lib/pace"
	"sluice/internal/tenant"
)

const (
	// clockSkew allows for clocks that differ, and for a process that lags.
	clockSkew   = time.Minute
	maxTokenAge = TokenLifetime + clockSkew
	// maxEnded bounds the memory for ended sign-ins. See keyring.floor for what happens past it.
	maxEnded = 200_000
)

// keyring lets this process judge a token without asking Postgres. It is a copy of the
// signing keys, and of the sign-ins that ended while their tokens were unexpired. Run
// keeps it current.
type keyring struct {
	store      *tenant.Store
	minReadGap time.Duration

	mu        sync.RWMutex
	signingID string
	keys      map[string]*rsa.PrivateKey // replaced, never changed
	ended     map[string]time.Time       // by sign-in, until its last token has expired
	// floor takes the place of ended when that overflows. Every token that expires by
	// then counts as expired, so everyone must refresh, which an ended sign-in cannot.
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

func loadKeyring(ctx context.Context, store *tenant.Store, minReadGap time.Duration) (*keyring, error) {
	if _, err := store.SigningKeys(ctx, generateKey); err != nil {
		return nil, err
	}
	k := &keyring{store: store, minReadGap: minReadGap, ended: map[string]time.Time{}}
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
	state, err := k.store.TokenState(context.Background(), k.position, maxTokenAge, maxEnded+1)
	if err != nil {
		return err
	}
	if len(state.Keys) == 0 {
		return errors.New("there is no signing key; run sluice keys rotate")
	}
	keys := map[string]*rsa.PrivateKey{}
	for _, stored := range state.Keys {
		key := k.key(stored.ID)
		if key == nil {
			key, err = parseKey(stored)
			if err != nil {
				return err
			}
		}
		keys[stored.ID] = key
	}
	k.end(state.Ended...)
	k.position = state.Position
	k.mu.Lock()
	defer k.mu.Unlock()
	k.signingID = state.Keys[0].ID
	k.keys = keys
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

// honors refuses a genuine token whose key was dropped, whose sign-in ended, or that
// expired.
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
	var pruning sync.WaitGroup
	pruning.Go(func() { pace.Every(ctx, time.Minute, "delete old signing keys and throttles", s.tokens.prune) })
	pace.Every(ctx, s.followEvery, "follow sign-outs and signing keys", func(context.Context) error { return s.tokens.catchUp(0) })
	pruning.Wait()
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

// publicKeys returns the keys that verify tokens.
func (s *Service) publicKeys() jose.JSONWebKeySet {
	// The caller may hold a token that another process has just signed with a new key.
	_ = s.tokens.catchUp(s.tokens.minReadGap) // the last known keys will do, and Run logs an outage
	s.tokens.mu.RLock()
	defer s.tokens.mu.RUnlock()
	var set jose.JSONWebKeySet
	for id, key := range s.tokens.keys {
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: &key.PublicKey, KeyID: id, Algorithm: string(jose.RS256), Use: "sig"})
	}
	return set
}
