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

// External names the engines that have no URL here, because the server does not embed them.
func (u URLs) External() (names []string) {
	if u.NATS == "" {
		names = append(names, "NATS")
	}
	if u.ClickHouse == "" {
		names = append(names, "ClickHouse")
	}
	if u.Postgres == "" {
		names = append(names, "Postgres")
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
