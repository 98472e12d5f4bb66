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

// cost is Argon2id's parameters.
type cost struct {
	memoryKiB, passes uint32
	threads           uint8
}

// defaultCost is one of the settings that OWASP recommends for Argon2id.
var defaultCost = cost{memoryKiB: 19 * 1024, passes: 2, threads: 1}

// passwords hashes and compares passwords, a few at a time, and throttles every
// comparison.
type passwords struct {
	*limit.Limiter
	throttle *throttle
	cost     cost
}

// hashesAtOnce leaves at least half of the cores, where there are two, to other work.
var hashesAtOnce = min(max(runtime.NumCPU()/2, 1), 4)

func newPasswords(store *tenant.Store, c cost) *passwords {
	return &passwords{Limiter: newLimiter(hashesAtOnce), throttle: newThrottle(store), cost: c}
}

func (c cost) digest(password string, salt []byte) []byte {
	// Keyboards differ in how they compose an accented letter.
	return argon2.IDKey(norm.NFC.Bytes([]byte(password)), salt, c.passes, c.memoryKiB, c.threads, digestBytes)
}

func (p *passwords) hash(ctx context.Context, password string) (hash string, err error) {
	err = p.Do(ctx, func() error {
		salt := make([]byte, saltBytes)
		_, _ = rand.Read(salt) // never fails
		encode := base64.RawStdEncoding.EncodeToString
		saltAndDigest := encode(salt) + "$" + encode(p.cost.digest(password, salt))
		hash = fmt.Sprintf(hashFormat, p.cost.memoryKiB, p.cost.passes, p.cost.threads, saltAndDigest)
		return nil
	})
	return hash, err
}

// check returns the error wrong unless password is the account's. After too many wrong
// ones it refuses without comparing. An account that does not exist takes the same work
// and is counted in the same way, so that neither reveals which addresses have one.
func (p *passwords) check(ctx context.Context, password string, account tenant.Account, organizationID string, wrong error) error {
	stored := storedHash{cost: p.cost, salt: make([]byte, saltBytes)} // no password matches this
	if account.PasswordHash != "" {
		var err error
		stored, err = parseHash(account.PasswordHash)
		if err != nil {
			return err
		}
	}
	a := newAttempt(ctx, account, organizationID)
	if err := p.throttle.stillRefused(a.client, a.pair); err != nil {
		return err
	}
	// Counting within the limiter keeps guesses sent at once from all getting in.
	return p.Do(ctx, func() error {
		if err := p.throttle.admit(ctx, a); err != nil {
			return err
		}
		if subtle.ConstantTimeCompare(stored.cost.digest(password, stored.salt), stored.digest) == 1 {
			return p.throttle.countRight(ctx, a)
		}
		if err := p.throttle.countWrong(ctx, a); err != nil {
			return err
		}
		return wrong
	})
}

// storedHash is a password's hash, taken apart.
type storedHash struct {
	cost         cost
	salt, digest []byte
}

func parseHash(hash string) (storedHash, error) {
	var c cost
	var rest string
	_, formatErr := fmt.Sscanf(hash, hashFormat, &c.memoryKiB, &c.passes, &c.threads, &rest)
	saltText, digestText, _ := strings.Cut(rest, "$")
	salt, saltErr := base64.RawStdEncoding.DecodeString(saltText)
	digest, digestErr := base64.RawStdEncoding.DecodeString(digestText)
	if formatErr != nil || saltErr != nil || digestErr != nil || c.passes == 0 || c.threads == 0 {
		return storedHash{}, errors.New("a stored password hash is not in Argon2id's format")
	}
	return storedHash{cost: c, salt: salt, digest: digest}, nil
}

func checkPassword(password string, minChars int) error {
	return checkPasswordField("password", password, minChars)
}

func checkPasswordField(field, password string, minChars int) error {
	switch chars := utf8.RuneCountInString(password); {
	case chars == 0:
		return refusal.MissingField(field)
	case chars < minChars:
		return refusal.BadValue(field, "has %d characters; it needs at least %d", chars, minChars)
	case len(password) > maxPasswordBytes:
		return refusal.BadValue(field, "is %d bytes long; the limit is %d", len(password), maxPasswordBytes)
	case strings.ContainsRune(password, 0):
		return refusal.BadValue(field, "contains NUL")
	}
	return nil
}
