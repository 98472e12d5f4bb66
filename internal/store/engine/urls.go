package engine

import (
	"net"
	"net/url"
	"slices"
	"strconv"
)

// URLs reach the embedded engines of a running server. An engine that it does
// not embed has "".
type URLs struct {
	NATS, ClickHouse, Postgres string
	// ClickHouseReader is for a user who can only read.
	ClickHouseReader string
}

// External names the engines that have none.
func (u URLs) External() (names []string) {
	for _, e := range [][2]string{{"NATS", u.NATS}, {"ClickHouse", u.ClickHouse}, {"Postgres", u.Postgres}} {
		if e[1] == "" {
			names = append(names, e[0])
		}
	}
	return names
}

// Running returns the URLs of the server that is running in dataDir.
func Running(dataDir string) (URLs, error) {
	if _, err := Pids(dataDir); err != nil {
		return URLs{}, err
	}
	s, err := readState(dataDir)
	return s.urls(), err
}

func (s state) urls() (u URLs) {
	if port := s.Ports[natsName]; slices.Contains(s.Embedded, natsName) {
		u.NATS = loopbackURL("nats", "sluice", s.Passwords.NATS, port, "")
	}
	if port := s.Ports[clickHouseName]; slices.Contains(s.Embedded, clickHouseName) {
		u.ClickHouse = loopbackURL("clickhouse", "sluice", s.Passwords.ClickHouse, port, "/sluice")
		u.ClickHouseReader = loopbackURL("clickhouse", "reader", s.Passwords.ClickHouseReader, port, "/sluice")
	}
	if port := s.Ports[postgresName]; slices.Contains(s.Embedded, postgresName) {
		u.Postgres = postgresURL(s.Passwords.Postgres, port)
	}
	return u
}

func loopbackAddr(port int) string {
	return net.JoinHostPort(loopback, strconv.Itoa(port))
}

func loopbackURL(scheme, user, password string, port int, path string) string {
	u := url.URL{Scheme: scheme, User: url.UserPassword(user, password), Host: loopbackAddr(port), Path: path}
	return u.String()
}
