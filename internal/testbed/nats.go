package testbed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"
)

var buildNATS = sync.OnceValue(func() error {
	out, err := exec.Command("go", "build", "-o", Binary("nats-server"), "github.com/nats-io/nats-server/v2").CombinedOutput()
	if err != nil {
		return fmt.Errorf("build nats-server: %w: %s", err, out)
	}
	return nil
})

// NATSServer is the path of that program.
func NATSServer(t testing.TB) string {
	t.Helper()
	Must(t, buildNATS())
	return Binary("nats-server")
}

// NATS is a nats-server process of its own.
type NATS struct {
	*Process
	URL string
}

// StartNATS starts a server that syncs every write, with more lines of configuration.
func StartNATS(t testing.TB, more string) *NATS {
	t.Helper()
	dir := t.TempDir()
	addr := FreeAddr()
	config := fmt.Sprintf("listen: %s\njetstream { store_dir: %q, sync_interval: always, max_file_store: 1TB }\n%s\n", addr, dir, more)
	file := filepath.Join(dir, "nats.conf")
	Must(t, os.WriteFile(file, []byte(config), 0o600))
	n := &NATS{Process: Spawn(t, NATSServer(t), "-c", file), URL: "nats://" + addr}
	n.Await(t, `(Server is ready)`)
	return n
}

// NATSCluster is three servers that want TLS, a client's certificate and a .creds file.
type NATSCluster struct {
	Nodes []*NATS
	// Flags point a server at it.
	Flags []string
	js    jetstream.JetStream
}

// StartNATSCluster starts one that ends with the test.
func StartNATSCluster(t testing.TB) *NATSCluster {
	t.Helper()
	dir := t.TempDir()
	cert := filepath.Join(dir, "cert.pem")
	key := filepath.Join(dir, "key.pem")
	creds := filepath.Join(dir, "user.creds")
	WriteCertificate(t, cert, key)
	security := fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true, timeout: 10 }\n", cert, key)
	security += "authorization { timeout: 10 }\n" + issueCredentials(t, creds)
	routes := []string{FreeAddr(), FreeAddr(), FreeAddr()}
	c := &NATSCluster{}
	var urls []string
	for i, route := range routes {
		cluster := fmt.Sprintf("server_name: n%d\ncluster { name: trio, listen: %s, routes: [nats://%s] }", i, route, strings.Join(routes, ", nats://"))
		n := StartNATS(t, security+cluster)
		c.Nodes = append(c.Nodes, n)
		urls = append(urls, strings.Replace(n.URL, "nats:", "tls:", 1))
	}
	url := strings.Join(urls, ",")
	c.Flags = []string{"--nats-url", url, "--nats-creds", creds, "--nats-ca", cert, "--nats-cert", cert, "--nats-key", key}
	conn, err := nats.Connect(url, nats.UserCredentials(creds), nats.RootCAs(cert), nats.ClientCert(cert, key),
		nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond), nats.Timeout(10*time.Second))
	Must(t, err)
	t.Cleanup(conn.Close)
	c.js, err = jetstream.New(conn, jetstream.WithDefaultTimeout(time.Second))
	Must(t, err)
	return c
}

// issueCredentials writes a user's .creds file, and returns the configuration that trusts it.
func issueCredentials(t testing.TB, file string) string {
	pair := func(create func() (nkeys.KeyPair, error)) (nkeys.KeyPair, string) {
		keys, err := create()
		Must(t, err)
		public, err := keys.PublicKey()
		Must(t, err)
		return keys, public
	}
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		Must(t, err)
		return token
	}
	operator, operatorID := pair(nkeys.CreateOperator)
	_, systemID := pair(nkeys.CreateAccount)
	account, accountID := pair(nkeys.CreateAccount)
	user, userID := pair(nkeys.CreateUser)
	limits := jwt.NewAccountClaims(accountID)
	limits.Limits.DiskStorage = -1
	seed, err := user.Seed()
	Must(t, err)
	creds, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	Must(t, err)
	Must(t, os.WriteFile(file, creds, 0o600))
	return strings.Join([]string{
		"operator: " + sign(jwt.NewOperatorClaims(operatorID), operator),
		"system_account: " + systemID,
		"resolver: MEMORY",
		"resolver_preload {",
		systemID + ": " + sign(jwt.NewAccountClaims(systemID), operator),
		accountID + ": " + sign(limits, operator),
		"}\n",
	}, "\n")
}

// Leader waits until all three replicas of a stream are up to date, and returns its leader
// and how many messages it has ever taken.
func (c *NATSCluster) Leader(t testing.TB, stream string) (leader *NATS, messages uint64) {
	t.Helper()
	Eventually(t, func() string {
		s, err := c.js.Stream(context.Background(), stream)
		if err != nil {
			return err.Error()
		}
		info := s.CachedInfo().Cluster
		if len(info.Replicas) != 2 || !info.Replicas[0].Current || !info.Replicas[1].Current || info.Leader == "" {
			return fmt.Sprintf("%s has not three current replicas: %+v", stream, info)
		}
		leader = c.Nodes[info.Leader[1]-'0'] // the servers are named n0, n1 and n2
		messages = s.CachedInfo().State.LastSeq
		return ""
	})
	return leader, messages
}
