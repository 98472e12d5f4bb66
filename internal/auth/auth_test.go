package auth

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/unicode/norm"

	"sluice/internal/tenant"
	"sluice/internal/testbed"
)

func TestCredentialsWorkInAnotherProcess(t *testing.T) {
	org := start(t, true).register("timezone", " Asia/Kathmandu ")
	s := start(t, false)
	me := s.call("/api/me", org.Token, "", 200)
	if me.UserID != org.UserID || me.OrganizationID != org.OrganizationID || me.Role != "Admin" || me.Email != org.Email || me.Timezone != "Asia/Kathmandu" {
		t.Errorf("got %+v", me)
	}
	var c tokenClaims
	token, _, err := jwt.NewParser().ParseUnverified(org.Token, &c)
	if err != nil || token.Method.Alg() != "RS256" || c.Subject != org.UserID || c.Org != org.OrganizationID || c.Role != "Admin" || c.Email != org.Email {
		t.Errorf("got claims %+v, %v", c, err)
	}
	if scope, err := s.Authenticate([]byte(org.APIKey)); err != nil || scope.Kind != tenant.IngestKey || scope.Org.ID != org.OrganizationID || scope.Member != nil {
		t.Errorf("got %+v, %v, want the organization's key", scope, err)
	}
	s.call("/api/me", org.APIKey, "", 403)
	s.login(" "+strings.ToUpper(org.Email), norm.NFD.String(password), "", 200)
	s.refresh(org.RefreshToken, 200)
}

func TestSecretsAreStoredOnlyAsHashes(t *testing.T) {
	s := startAtFullCost(t)
	org := s.register()
	stored := s.sql(`SELECT a::text FROM accounts a UNION ALL SELECT k::text || encode(hash, 'escape') FROM keys k
		UNION ALL SELECT encode(hash, 'escape') FROM refresh_tokens`)
	for _, secret := range []string{password, org.APIKey, org.RefreshToken} {
		if strings.Contains(stored, secret) {
			t.Errorf("%q is stored", secret)
		}
	}
	if !strings.Contains(stored, "$argon2id$v=19$m=19456,t=2,p=1$") {
		t.Error("no Argon2id hash of the default cost is stored")
	}
	// A process with another cost goes by the cost in the hash.
	start(t, false).login(org.Email, password, "", 200)
}

func TestUnknownAddressAndWrongPasswordGetOneAnswer(t *testing.T) {
	s := start(t, true)
	org := s.register()
	if wrong, unknown := s.login(org.Email, "wrong", "", 401), s.login("nobody@example.com", password, "", 401); wrong != unknown {
		t.Errorf("got %+v and %+v", wrong, unknown)
	}
}

func TestExistingAccountNeedsItsPasswordToRegisterAgain(t *testing.T) {
	s := start(t, true)
	first := s.register()
	s.call("/api/auth/register", "", registration("email", strings.ToLower(first.Email), "password", "another password").String(), 401)
	second := s.register("email", first.Email)
	if got := s.login(first.Email, password, "", 200); got.UserID != first.UserID {
		t.Errorf("got member %s, want the first, %s", got.UserID, first.UserID)
	}
	if got := s.login(first.Email, password, second.OrganizationID, 200); got.UserID != second.UserID || got.UserID == first.UserID {
		t.Errorf("got member %s, want the second, %s", got.UserID, second.UserID)
	}
	s.login(first.Email, password, s.register().OrganizationID, 401)
	s.login(first.Email, password, "no\x00id", 401)
}

// successes makes n calls at once, and counts those without an error.
func successes(n int, call func(i int) error) int {
	var count atomic.Int32
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() {
			if call(i) == nil {
				count.Add(1)
			}
		})
	}
	calls.Wait()
	return int(count.Load())
}

func TestConcurrentRegistrationsOfOneAddressKeepOnePassword(t *testing.T) {
	s := startAtFullCost(t)
	email := registration()["email"]
	got := successes(4, func(i int) error {
		_, err := s.CreateOrganization(t.Context(), NewOrganization{
			OrganizationName: "Acme", Email: email, Name: "Ada", Password: password + strings.Repeat("!", i%2),
		})
		return err
	})
	if got != 2 {
		t.Errorf("got %d organizations, want the 2 that share the winner's password", got)
	}
}

func TestReusedRefreshTokenEndsItsChainOnly(t *testing.T) {
	s := start(t, true)
	org := s.register()
	other := s.login(org.Email, password, "", 200)
	latest := s.refresh(s.refresh(org.RefreshToken, 200).RefreshToken, 200)
	s.call("/api/me", latest.Token, "", 200)
	s.refresh(org.RefreshToken, 401)
	s.refresh(latest.RefreshToken, 401)

	other = s.refresh(other.RefreshToken, 200)
	got := successes(4, func(int) error {
		_, err := s.Refresh(t.Context(), other.RefreshToken)
		return err
	})
	if got != 1 {
		t.Errorf("one refresh token worked %d times", got)
	}
}

func TestLogoutAndAgeEndAChain(t *testing.T) {
	s := start(t, true)
	out, old := s.register(), s.register()
	testbed.Must(t, s.Logout(t.Context(), out.RefreshToken))
	s.refresh(out.RefreshToken, 401)
	s.sql(`UPDATE sign_ins SET expires_at = now() WHERE member = (SELECT num FROM members WHERE id = $1)`, old.UserID)
	s.refresh(old.RefreshToken, 401)
}

func TestChangesReachTokensAlreadyIssued(t *testing.T) {
	s := start(t, true)
	org := s.register()
	s.call("/api/me", org.Token, "", 200)
	s.sql(`UPDATE members SET role_id = (SELECT id FROM roles WHERE name = 'Viewer') WHERE id = $1`, org.UserID)
	if got := s.call("/api/me", org.Token, "", 200).Role; got != "Viewer" {
		t.Errorf("got role %s, want Viewer", got)
	}
	s.sql(`UPDATE members SET status = 'deactivated' WHERE id = $1`, org.UserID)
	s.call("/api/me", org.Token, "", 401)
	s.login(org.Email, password, "", 401)
	s.refresh(org.RefreshToken, 401)
	s.sql(`UPDATE organizations SET status = 'suspended' WHERE id = $1`, org.OrganizationID)
	s.call("/api/me", org.Token, "", 403)
	s.login(org.Email, password, "", 403)
}

func TestBadCredentialsGet401(t *testing.T) {
	s := start(t, true)
	org, other := s.register(), s.register()
	scope, err := s.Authenticate([]byte(org.Token))
	testbed.Must(t, err)
	expired, err := s.tokens.issue(scope, "any", time.Now().Add(-TokenLifetime))
	testbed.Must(t, err)
	unsigned, err := jwt.NewWithClaims(jwt.SigningMethodNone, jwt.MapClaims{"sub": org.UserID}).SignedString(jwt.UnsafeAllowNoneSignatureType)
	testbed.Must(t, err)
	spliced := org.Token[:strings.LastIndexByte(org.Token, '.')] + other.Token[strings.LastIndexByte(other.Token, '.'):]
	cached, err := s.tokens.verify([]byte(other.Token))
	testbed.Must(t, err)
	cached.expires = time.Now()
	s.tokens.verified.Set(hashSecret(other.Token), cached)

	for bearer, want := range map[string]string{
		"": "missing_credential", expired: "token_expired", other.Token: "token_expired",
		"nonsense": "invalid_credential", unsigned: "invalid_credential", spliced: "invalid_credential",
		org.APIKey + "x": "invalid_credential", org.RefreshToken: "invalid_credential",
	} {
		if got := s.call("/api/me", bearer, "", 401).Code; got != want {
			t.Errorf("%q: got %s, want %s", bearer, got, want)
		}
	}
}

func TestKnownCredentialsDoNotAllocate(t *testing.T) {
	s := start(t, true)
	org := s.register()
	for _, bearer := range [][]byte{[]byte(org.APIKey), []byte(org.Token)} {
		got := testing.AllocsPerRun(200, func() {
			_, err := s.Authenticate(bearer)
			testbed.Must(t, err)
		})
		if got != 0 {
			t.Errorf("%.4s: got %v allocations, want 0", bearer, got)
		}
	}
}

func TestSetupTokenMakesOneSuperAdmin(t *testing.T) {
	s := start(t, false)
	first, err := s.SetupToken(t.Context())
	testbed.Must(t, err)
	second, err := s.SetupToken(t.Context())
	testbed.Must(t, err)
	s.call("/api/auth/register", "", registration().String(), 403)
	s.call("/api/auth/register", "", registration("setupToken", "guess").String(), 403)
	s.call("/api/auth/register", "", registration("setupToken", first, "timezone", "Mars").String(), 400)
	root := s.register("setupToken", first)
	defer s.sql(`DELETE FROM organizations WHERE id = $1`, root.OrganizationID)
	if got := s.call("/api/me", root.Token, "", 200).Role; got != "SuperAdmin" {
		t.Errorf("got role %s, want SuperAdmin", got)
	}
	s.call("/api/auth/register", "", registration("setupToken", first).String(), 403)
	s.call("/api/auth/register", "", registration("setupToken", second).String(), 403)
	if token, err := s.SetupToken(t.Context()); token != "" || err != nil {
		t.Errorf("got %q, %v, want no more tokens", token, err)
	}
}

func TestFingerprintKeepsTheDeviceAndReplacesItsKey(t *testing.T) {
	const path = "/api/devices/register"
	s := start(t, true)
	org := s.register()
	device := func(userID, fingerprint string) string {
		return fields{"name": "pc", "userId": userID, "fingerprint": fingerprint}.String()
	}
	first := s.call(path, org.Token, device("", "f"), 201)
	s.call(path, first.APIKey, device("", ""), 403)
	again := s.call(path, org.APIKey, device(strings.ToUpper(org.Email), "f"), 201)
	s.call(path, first.APIKey, device("", ""), 401)
	scope, err := s.Authenticate([]byte(again.APIKey))
	if err != nil || scope.Kind != tenant.DeviceKey || scope.Device != first.DeviceID || scope.Member.ID != org.UserID {
		t.Errorf("got %+v, %v, want device %s", scope, err, first.DeviceID)
	}
	if s.call(path, org.APIKey, device("bob", "f"), 201).DeviceID == first.DeviceID {
		t.Error("a fingerprint matched across users")
	}
	if one, two := s.call(path, org.Token, device("", ""), 201), s.call(path, org.Token, device("", ""), 201); one.DeviceID == two.DeviceID {
		t.Error("two devices without a fingerprint became one")
	}
	s.call(path, org.Token, device("bob", ""), 403)
	s.call(path, org.APIKey, device("", ""), 400)
}

func TestBadFieldsAreNamed(t *testing.T) {
	s := start(t, true)
	for body, want := range map[string]string{
		registration("timezone", "Mars/Olympus").String():            `timezone "Mars/Olympus"`,
		registration("timezone", "Local").String():                   `timezone "Local"`,
		registration("timezone", "Europe").String():                  `timezone "Europe"`,
		registration("email", "ada").String():                        `email "ada"`,
		registration("password", "short").String():                   "password has 5 characters; it needs at least 8",
		registration("password", strings.Repeat("x", 1025)).String(): "password is 1025 bytes",
		registration("name", strings.Repeat("é", 129)).String():      "name is 258 bytes long; the limit is 256",
		registration("name", "a\x00b").String():                      `name "a\x00b" contains NUL`,
		registration("organizationName", " ").String():               "organizationName is required",
		`{"email": 7}`: "email must be a string",
		`{"email": "`:  "the body is not valid JSON at byte 11",
		`null`:         "the body must be a JSON object",
	} {
		if got := s.call("/api/auth/register", "", body, 400).Detail; !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	s.login("a\x00@example.com", password, "", 400)
}

func TestBodiesMayHaveAByteOrderMark(t *testing.T) {
	s := start(t, true)
	body := registration().String()
	s.call("/api/auth/register", "", "\ufeff"+body, 201)
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(body)
	testbed.Must(t, err)
	s.call("/api/auth/login", "", wide, 200)
}

func TestFullHashQueueTurnsLoginsAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPasswords(nil, quick.cost)
		release := make(chan struct{})
		defer close(release)
		for range 2 * maxWaiting {
			go func() {
				_ = p.Do(t.Context(), func() error {
					<-release
					return nil
				})
			}()
		}
		synctest.Wait()
		began := time.Now()
		if err := p.check(t.Context(), password, tenant.Account{}, "", errLogin); !errors.Is(err, errBusy) || time.Since(began) > 0 {
			t.Errorf("got %v after %s, want %v at once", err, time.Since(began), errBusy)
		}
	})
}
