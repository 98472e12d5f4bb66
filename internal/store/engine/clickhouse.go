package engine

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/ClickHouse/ch-go"
	"github.com/ClickHouse/ch-go/proto"

	"sluice/internal/store/location"
)

var (
	//go:embed clickhouse_config.xml
	clickHouseConfig string
	//go:embed clickhouse_users.xml
	clickHouseUsers string
)

// clickHouse runs chDB's library as a server, in a second process of this program; see RunChild.
type clickHouse struct {
	folder *folder
	files  string // the folder of its release
	cold   *location.Location
	port   int
}

func (c *clickHouse) path(name string) string { return c.folder.path(clickHouseName, name) }

func (c *clickHouse) prepare(ctx context.Context) (err error) {
	for _, dir := range []string{c.path("data"), c.folder.path("backups")} {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
	}
	if err := c.clearLeftovers(ctx); err != nil {
		return err
	}
	if err := c.configureCold(); err != nil {
		return err
	}
	secrets := c.folder.state.Passwords
	fill := strings.NewReplacer(
		"{folder}", html.EscapeString(c.folder.dir),
		"{sluice}", sha256Hex(secrets.ClickHouse),
		"{reader}", sha256Hex(secrets.ClickHouseReader),
	)
	for name, text := range map[string]string{"config.xml": clickHouseConfig, "users.xml": clickHouseUsers} {
		if err := writeFile(c.path(name), []byte(fill.Replace(text))); err != nil {
			return err
		}
	}
	c.port, err = c.folder.port(ctx, clickHouseName)
	return err
}

func sha256Hex(s string) string {
	sum := sha256.Sum256([]byte(s))
	return hex.EncodeToString(sum[:])
}

// clearLeftovers waits for an earlier ClickHouse, which has been killed, to unlock its data.
func (c *clickHouse) clearLeftovers(ctx context.Context) error {
	status := filepath.Join(c.path("data"), "status")
	return waitFor(ctx, leftoverTimeout, func() error {
		free, err := unlocked(status)
		if err == nil && !free {
			return fmt.Errorf("another ClickHouse holds %s; stop it", status)
		}
		return err
	})
}

func (c *clickHouse) launch(ctx context.Context) (instance, error) {
	// This path still works after an upgrade has replaced or removed the binary.
	cmd := exec.Command("/proc/self/exe", childCommand, filepath.Join(c.files, "libchdb.so"),
		"--config-file="+c.path("config.xml"), "--path="+c.path("data"), "--log-level=warning",
		"--tcp_port="+strconv.Itoa(c.port), "--listen_host="+loopback)
	cmd.Args[0] = os.Args[0]
	cmd.Dir = c.path("")
	// Not our environment, whose CLICKHOUSE variables are meant for others.
	cmd.Env = []string{"TZ=UTC", "HOME=" + cmd.Dir, "TERM=dumb", "GOMAXPROCS=1", "AWS_EC2_METADATA_DISABLED=true"}
	child := &child{
		folder:         c.folder,
		name:           clickHouseName,
		orphanSignal:   syscall.SIGKILL,
		login:          c.login,
		stopSignal:     childStopSignal,
		clearLeftovers: c.clearLeftovers,
	}
	return child.launch(ctx, cmd)
}

// login also makes sure that our database exists.
func (c *clickHouse) login(ctx context.Context) error {
	conn, err := ch.Dial(ctx, ch.Options{
		Address:  loopbackAddr(c.port),
		Database: "system",
		User:     "sluice",
		Password: c.folder.state.Passwords.ClickHouse,
	})
	if ch.IsErr(err, proto.ErrAuthenticationFailed) {
		return fmt.Errorf("%w: %w", errLoginRefused, err)
	}
	if err != nil {
		return err
	}
	err = conn.Do(ctx, ch.Query{Body: "CREATE DATABASE IF NOT EXISTS sluice ENGINE = Atomic"})
	return errors.Join(err, conn.Close())
}
