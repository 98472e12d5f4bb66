package auth

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"sluice/internal/lib/limit"
	"sluice/internal/lib/refusal"
	"sluice/internal/tenant"
)

const (
	minPasswordChars = 8
	maxPasswordBytes = 1024
	saltBytes        = 16
	digestBytes      = 32
	// hashFormat is the PHC string format. A hash keeps its own cost, so that the
	// cost of new ones can be raised.
	hashFormat = "$argon2id$v=19$m=%d,t=%d,p=%d$%s"
)

type cost struct {
	memoryKiB, passes uint32
	threads           uint8
}

var currentCost = cost{memoryKiB: 19 * 1024, passes: 2, threads: 1}

// passwords hashes on at most half the cores, and four at most, and throttles
// every comparison.
type passwords struct {
	*limit.Limiter
	throttle *throttle
}

// hashesAtOnce leaves at least half of the cores, where there are two, to other work.
var hashesAtOnce = min(max(runtime.NumCPU()/2, 1), 4)

func newPasswords(store *tenant.Store) *passwords {
	return &passwords{newLimiter(hashesAtOnce), newThrottle(store)}
}

func (c cost) digest(password string, salt []byte) []byte {
	// Keyboards differ in how they compose an accented letter.
	return argon2.IDKey(norm.NFC.Bytes([]byte(password)), salt, c.passes, c.memoryKiB, c.threads, digestBytes)
}

func (p *passwords) hash(ctx context.Context, password string) (hash string, err error) {
	err = p.Do(ctx, func() error {
		salt := make([]byte, saltBytes)
		_, _ = rand.Read(salt) // never fails
		c, encode := currentCost, base64.RawStdEncoding.EncodeToString
		hash = fmt.Sprintf(hashFormat, c.memoryKiB, c.passes, c.threads, encode(salt)+"$"+encode(c.digest(password, salt)))
		return nil
	})
	return hash, err
}

// matches is opens for an attempt that is no login, and so is not audited as one.
func (p *passwords) matches(ctx context.Context, password, hash string) (bool, error) {
	return p.opens(ctx, password, tenant.Account{PasswordHash: hash}, "")
}

// opens reports whether password is the account's, or gives a 429 after too many
// that were not. An account that does not exist takes the same work, and the same count.
func (p *passwords) opens(ctx context.Context, password string, account tenant.Account, organizationID string) (ok bool, err error) {
	c, salt, want := currentCost, make([]byte, saltBytes), []byte(nil)
	if account.PasswordHash != "" {
		if c, salt, want, err = parseHash(account.PasswordHash); err != nil {
			return false, err
		}
	}
	a := newAttempt(ctx, account, organizationID)
	if err := p.throttle.recall(a.client, a.pair); err != nil {
		return false, err
	}
	// Counting within the limiter keeps guesses sent at once from all getting in.
	err = p.Do(ctx, func() error {
		if err := p.throttle.admit(ctx, a); err != nil {
			return err
		}
		if ok = subtle.ConstantTimeCompare(c.digest(password, salt), want) == 1; ok {
			return p.throttle.right(ctx, a)
		}
		return p.throttle.wrong(ctx, a)
	})
	return ok && err == nil, err
}

func parseHash(hash string) (c cost, salt, digest []byte, err error) {
	var rest string
	_, formatErr := fmt.Sscanf(hash, hashFormat, &c.memoryKiB, &c.passes, &c.threads, &rest)
	saltText, digestText, _ := strings.Cut(rest, "$")
	salt, saltErr := base64.RawStdEncoding.DecodeString(saltText)
	digest, digestErr := base64.RawStdEncoding.DecodeString(digestText)
	if formatErr != nil || saltErr != nil || digestErr != nil || c.passes == 0 || c.threads == 0 {
		return cost{}, nil, nil, errors.New("a stored password hash is not in Argon2id's format")
	}
	return c, salt, digest, nil
}

func checkPassword(password string, minChars int) error {
	return checkPasswordField("password", password, minChars)
}

func checkPasswordField(field, password string, minChars int) error {
	switch chars := utf8.RuneCountInString(password); {
	case chars == 0:
		return refusal.MissingField(field)
	case chars < minChars:
		return refusal.InvalidField("%s has %d characters; it needs at least %d", field, chars, minChars)
	case len(password) > maxPasswordBytes:
		return refusal.InvalidField("%s is %d bytes long; the limit is %d", field, len(password), maxPasswordBytes)
	case strings.ContainsRune(password, 0):
		return refusal.InvalidField("%s contains NUL", field)
	}
	return nil
}
