package testbed

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"flag"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nkeys"
)

var (
	sharded         = flag.Bool("sharded", false, "run the shared server on a cluster of ClickHouse too")
	externalURL     = flag.String("clickhouse-url", "", "a node of a ClickHouse cluster to use for tests of clusters, in databases of their own")
	externalCluster = flag.String("clickhouse-cluster", "", "that cluster's name")
)

// Shards is an empty database on a cluster of ClickHouse.
type Shards struct {
	URL, Cluster string
	// Nodes are the shards, unless the cluster is an external one.
	Nodes []*Engines
}

// Flags point a server at the cluster.
func (s *Shards) Flags() []string {
	return []string{"--clickhouse-url", s.URL, "--clickhouse-cluster", s.Cluster}
}

// StartShards starts two embedded ClickHouses as a cluster, or uses the one that the
// tests were given.
func StartShards(t testing.TB) *Shards {
	t.Helper()
	return startShards(t, t.TempDir(), t.Cleanup)
}

func startShards(t testing.TB, dir string, atEnd func(func())) *Shards {
	if *externalURL != "" {
		return externalShards(t, atEnd)
	}
	s := &Shards{Cluster: "pair"}
	for _, data := range ShardFolders(t, dir) {
		e := &Engines{Data: data, Process: &Process{Args: []string{Binary("sluice"), "engines", "--data", data}}}
		atEnd(e.KillTree)
		e.Start(t)
		s.Nodes = append(s.Nodes, e)
	}
	for _, e := range s.Nodes {
		e.awaitURLs(t)
	}
	s.URL = s.Nodes[0].ClickHouse
	return s
}

// ShardFolders makes two data folders in dir, whose ClickHouses will be the shards of
// the cluster "pair". They also know themselves as one shard's replicas: in "twins",
// and without internal_replication in "careless".
func ShardFolders(t testing.TB, dir string) (folders []string) {
	t.Helper()
	password := rand.Text()
	var ports, replicas []string
	for range 2 {
		_, port, _ := strings.Cut(FreeAddr(), ":")
		ports = append(ports, port)
		replicas = append(replicas, fmt.Sprintf("<replica><host>127.0.0.1</host><port>%s</port><user>sluice</user><password>%s</password></replica>", port, password))
	}
	clusters := fmt.Sprintf(`<clickhouse><remote_servers>
		<pair><shard>%[1]s</shard><shard>%[2]s</shard></pair>
		<twins><shard><internal_replication>true</internal_replication>%[1]s%[2]s</shard></twins>
		<careless><shard>%[1]s%[2]s</shard></careless>
	</remote_servers></clickhouse>`, replicas[0], replicas[1])
	for _, port := range ports {
		data := filepath.Join(dir, port)
		Must(t, os.MkdirAll(filepath.Join(data, "clickhouse", "config.d"), 0o700))
		state := fmt.Sprintf(`{"version": 1, "ports": {"clickhouse": %s}, "passwords":
			{"nats": %q, "clickhouse": %[2]q, "clickhouseReader": %[2]q, "postgres": %[2]q, "postgresSuperuser": %[2]q}}`, port, password)
		Must(t, os.WriteFile(filepath.Join(data, "engines.json"), []byte(state), 0o600))
		Must(t, os.WriteFile(filepath.Join(data, "clickhouse", "config.d", "cluster.xml"), []byte(clusters), 0o600))
		folders = append(folders, data)
	}
	return folders
}

func externalShards(t testing.TB, atEnd func(func())) *Shards {
	u, err := url.Parse(*externalURL)
	Must(t, err)
	options, err := clickhouse.ParseDSN(*externalURL)
	Must(t, err)
	conn, err := clickhouse.Open(options)
	Must(t, err)
	name := "sluice_test_" + strings.ToLower(rand.Text()[:8])
	Must(t, conn.Exec(t.Context(), "CREATE DATABASE "+name))
	atEnd(func() {
		defer conn.Close()
		for _, database := range []string{name, name + "_shard"} {
			if err := conn.Exec(context.Background(), fmt.Sprintf("DROP DATABASE IF EXISTS %s ON CLUSTER `%s` SYNC", database, *externalCluster)); err != nil {
				fmt.Fprintf(os.Stderr, "drop the database %s by hand: %v\n", database, err)
			}
		}
	})
	u.Path = name
	return &Shards{URL: u.String(), Cluster: *externalCluster}
}

// WriteCertificate makes a self-signed pair for 127.0.0.1, and returns the certificate.
func WriteCertificate(t testing.TB, certFile, keyFile string) []byte {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Must(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	Must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	Must(t, err)
	cert := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	Must(t, os.WriteFile(certFile, cert, 0o600))
	Must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))
	return cert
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
	cert, key, creds := filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"), filepath.Join(dir, "user.creds")
	WriteCertificate(t, cert, key)
	shared := fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true, timeout: 10 }\nauthorization { timeout: 10 }\n", cert, key) + issueCredentials(t, creds)
	routes := []string{FreeAddr(), FreeAddr(), FreeAddr()}
	c := &NATSCluster{}
	var urls []string
	for i, route := range routes {
		n := StartNATS(t, fmt.Sprintf("%sserver_name: n%d\ncluster { name: trio, listen: %s, routes: [nats://%s] }", shared, i, route, strings.Join(routes, ", nats://")))
		c.Nodes, urls = append(c.Nodes, n), append(urls, strings.Replace(n.URL, "nats:", "tls:", 1))
	}
	c.Flags = []string{"--nats-url", strings.Join(urls, ","), "--nats-creds", creds, "--nats-ca", cert, "--nats-cert", cert, "--nats-key", key}
	conn, err := nats.Connect(c.Flags[1], nats.UserCredentials(creds), nats.RootCAs(cert), nats.ClientCert(cert, key),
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
	return fmt.Sprintf("operator: %s\nsystem_account: %s\nresolver: MEMORY\nresolver_preload { %[2]s: %s, %s: %s }\n",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(limits, operator))
}

// Leader waits until all three replicas of a stream are up to date, and returns its leader.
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
		leader, messages = c.Nodes[info.Leader[1]-'0'], s.CachedInfo().State.LastSeq
		return ""
	})
	return leader, messages
}
