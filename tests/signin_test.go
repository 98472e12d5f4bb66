package tests

import (
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/oauth2-proxy/mockoidc"
	"google.golang.org/grpc/credentials"

	"sluice/internal/testbed"
)

// writeCertificate makes a self-signed pair for 127.0.0.1, and a client that accepts only that.
func writeCertificate(t *testing.T, certFile, keyFile string) *http.Client {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(testbed.WriteCertificate(t, certFile, keyFile))
	return newBrowser(t, &tls.Config{RootCAs: roots})
}

func newBrowser(t *testing.T, trust *tls.Config) *http.Client {
	jar, err := cookiejar.New(nil)
	testbed.Must(t, err)
	return &http.Client{Jar: jar, Timeout: 30 * time.Second, Transport: &http.Transport{TLSClientConfig: trust, DisableKeepAlives: true}}
}

// shown is the page at which a browser ends up, or its error.
func shown(resp *http.Response, err error) string {
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body) // the caller misses what was cut off
	return string(body)
}

func TestDemoRunsUnderTLSAndFollowsItsCertificate(t *testing.T) {
	t.Parallel()
	cert, key := filepath.Join(t.TempDir(), "the cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	browser := writeCertificate(t, cert, key)
	grpc := testbed.FreeAddr()
	s := testbed.NewServer(t, "--demo", "--tls-cert", cert, "--tls-key", key, "--otlp-grpc-listen", grpc)
	s.Process.Start(t)
	url := s.Await(t, `Dashboard +(https://\S+)\n`)
	if got := s.Await(t, `(curl .*)/api/agent/ai-usage`); got != "curl --cacert '"+cert+"' "+url {
		t.Errorf("got %s", got)
	}
	login := map[string][]string{"email": {s.Await(t, `Email +(\S+)\n`)}, "password": {s.Await(t, `Password +(\S+)\n`)}}
	testbed.Eventually(t, func() string {
		page := shown(browser.PostForm(url+"/login", login))
		return testbed.Unless(strings.Contains(page, `class="day"`), "no sample data in %.300s", page)
	})

	trust := credentials.NewTLS(&tls.Config{RootCAs: browser.Transport.(*http.Transport).TLSClientConfig.RootCAs})
	if _, got := exportOverGRPC(t, grpc, trust, s.Await(t, `Bearer ([\w-]+)`), claudeLogs("ada 5")); got.Err() != nil {
		t.Errorf("gRPC under TLS: %v", got)
	}

	ready := func(c *http.Client) string {
		page := shown(c.Get(url + "/readyz"))
		return testbed.Unless(strings.Contains(page, `"ready"`), "%s", page)
	}
	testbed.Must(t, os.WriteFile(key, []byte("half written"), 0o600))
	s.Await(t, `(still serving the previous TLS certificate)`)
	if problem := ready(browser); problem != "" {
		t.Errorf("with a broken key file: %s", problem)
	}
	renewed := writeCertificate(t, cert, key)
	testbed.Eventually(t, func() string { return ready(renewed) })
	s.Stop(t)
}

func TestBadSignInFlagsGetOneLine(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cert, key, otherKey := filepath.Join(dir, "cert"), filepath.Join(dir, "key"), filepath.Join(dir, "other")
	writeCertificate(t, cert, otherKey)
	writeCertificate(t, cert, key)
	const oidc = "--oidc-issuer http://127.0.0.1 --oidc-client-id sluice --public-url http://127.0.0.1 --oidc-organization 5f0c6f0e-7a55-4d0b-9d53-0d1f6f6a2b11"
	for flags, want := range map[string]string{
		"--tls-cert " + cert:                                "give both or neither",
		"--tls-cert " + cert + " --tls-key " + key + "s":    "cannot read --tls-key",
		"--tls-cert " + cert + " --tls-key " + otherKey:     "private key does not match",
		"--tls-cert " + key + " --tls-key " + cert:          "may have been switched",
		"--trusted-proxies 10.0.0.0/8,10.0.0.0/33":          `--trusted-proxies: "10.0.0.0/33"`,
		"--public-url http://127.0.0.1/sluice":              "without a path",
		"--oidc-client-id sluice":                           "need --oidc-issuer",
		"--oidc-issuer ftp://127.0.0.1":                     "give an https URL",
		"--oidc-issuer http://127.0.0.1 --oidc-client-id x": "needs --public-url",
		oidc: "would refuse everyone",
		oidc + " --oidc-default-role User --oidc-allowed-domains example.com,*.example.org": `has "*.example.org"`,
		"--oidc-allowed-domains example.com":                                                "need --oidc-issuer",

		oidc + " --oidc-role admins":          "GROUP=ROLE",
		oidc + " --oidc-role root=superadmin": "cannot give the role SuperAdmin",
	} {
		r := testbed.Sluice(t, append([]string{"serve", "--data", dir, "--listen", "127.0.0.1:0"}, strings.Fields(flags)...)...)
		if r.Code != 1 || !strings.Contains(r.Stderr, want) || strings.Count(r.Stderr, "\n") != 1 {
			t.Errorf("%s: got %d %q, want one line with %q", flags, r.Code, r.Stderr, want)
		}
	}
}

func TestOperatorResetsAPassword(t *testing.T) {
	t.Parallel()
	s := testbed.Shared(t)
	o := s.Register(t, "UTC")
	r := testbed.Sluice(t, "user", "reset-password", "--data", s.Data, "--email", o.Email)
	password := regexp.MustCompile(`password +(\S+)`).FindStringSubmatch(r.Stdout)
	if password == nil || !strings.Contains(r.Stdout, o.ID) {
		t.Fatalf("got %+v", r)
	}
	withinFiveSeconds(t, 401, func() testbed.Reply { return o.Admin.Get(t, "/api/me") })
	token := s.Post(t, "/api/auth/login", `{"email": %q, "password": %q}`, o.Email, password[1]).Want(t, 200).Field(t, "token")
	s.As(token).Get(t, "/api/audit").Want(t, 200, "password.reset")
	s.As(token).Post(t, "/api/auth/password", `{"currentPassword": %q, "newPassword": %q}`, password[1], testbed.Password).Want(t, 204)
	s.As(token).Post(t, "/api/auth/switch", `{"organizationId": %q}`, o.ID).Want(t, 200, "refreshToken")
	s.As(token).Post(t, "/api/auth/logout", "").Want(t, 204)

	if r := testbed.Sluice(t, "user", "reset-password", "--data", s.Data, "--email", "x"+o.Email); r.Code != 1 || !strings.Contains(r.Stderr, "no account has") {
		t.Errorf("got %+v", r)
	}
}

func TestServerWithAProviderAndAProxy(t *testing.T) {
	t.Parallel()
	provider, err := mockoidc.Run()
	testbed.Must(t, err)
	defer func() { _ = provider.Shutdown() }()
	s := testbed.NewServer(t, "--role", "query", "--trusted-proxies", "127.0.0.1")
	made := testbed.Sluice(t, "org", "create", "--data", s.Data, "--name", "Acme", "--email", "ada@example.com", "--password", testbed.Password)
	s.Env = []string{"SLUICE_OIDC_CLIENT_SECRET=" + provider.ClientSecret, "SLUICE_OIDC_ROLE=CN=eng,DC=corp=Viewer;design=User"}
	s.Args = append(s.Args, "--public-url", s.URL+"/", "--oidc-issuer", provider.Issuer(), "--oidc-client-id", provider.ClientID,
		"--oidc-organization", strings.Fields(made.Stdout)[1], "--oidc-scopes", "email,groups")
	s.Start(t)

	s.Get(t, "/login").Want(t, 200, `href="`+s.URL+`/login/sso"`)
	s.Get(t, "/login/sso/callback?state=x&code=y").Want(t, 400, "not begun in this browser")
	provider.QueueUser(&mockoidc.MockUser{Subject: "1", Email: "grace@example.com", EmailVerified: true, Groups: []string{"CN=eng,DC=corp"}})
	page := shown(newBrowser(t, nil).Get(s.URL + "/login/sso"))
	if !strings.Contains(page, "grace@example.com") || !strings.Contains(page, "Sign out") {
		t.Errorf("got %s", page)
	}

	admin := s.As(s.Do(t, testbed.Request{
		Method: "POST", Path: "/api/auth/login", Body: `{"email": "ada@example.com", "password": "` + testbed.Password + `"}`,
		Header: http.Header{"X-Forwarded-For": {"198.51.100.1, 192.0.2.7"}},
	}).Want(t, 200).Field(t, "token"))
	admin.Get(t, "/api/audit").Want(t, 200, `"192.0.2.7"`, `"sso"`, `"Viewer"`)

	kid := strings.Fields(testbed.Sluice(t, "keys", "rotate", "--data", s.Data).Stdout)[1]
	s.Get(t, "/.well-known/jwks.json").Want(t, 200, kid)
	admin.Get(t, "/api/me").Want(t, 200)
	testbed.Sluice(t, "keys", "rotate", "--data", s.Data, "--drop-old")
	testbed.Eventually(t, func() string { return testbed.Unless(admin.Get(t, "/api/me").Status == 401, "a dropped key verifies") })
}
