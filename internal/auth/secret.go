package auth

import (
	"crypto/rand"
	"crypto/sha256"
	"strings"

	"sluice/internal/tenant"
)

// A secret begins with a prefix that tells people, and secret scanners, what it is.
const (
	keyPrefix     = "slk_"
	refreshPrefix = "slr_"
	setupPrefix   = "sls_"
)

// newSecret has over 250 random bits, so a fast hash is enough to protect it.
func newSecret(prefix string) (string, tenant.Hash) {
	secret := prefix + strings.ToLower(rand.Text()+rand.Text())
	return secret, hashSecret(secret)
}

func hashSecret(secret string) tenant.Hash {
	return sha256.Sum256([]byte(strings.TrimSpace(secret)))
}

// NewKey returns a new API key, to be shown once, and what is to be stored of it.
func NewKey() (string, tenant.Key) {
	secret, hash := newSecret(keyPrefix)
	return secret, tenant.Key{Hash: hash, Prefix: secret[:len(keyPrefix)+8]}
}
