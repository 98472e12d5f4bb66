package engine

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"sluice/internal/store/location"
)

// postgresSettings go on the command line, so a new release can change them.
var postgresSettings = []string{
	"listen_addresses=" + loopback,
	"unix_socket_directories=", // a socket's path is limited to about 100 bytes
	"max_connections=100",
	"shared_buffers=32MB",
	"dynamic_shared_memory_type=mmap", // leaves nothing in /dev/shm after a kill
	"io_method=sync",
	"max_logical_replication_workers=0",
	"jit=off",
	"fsync=on",
	"timezone=UTC",
	"log_timezone=UTC",
	"min_wal_size=32MB",
	"max_wal_size=256MB",
	// Statements, and the errors they get, can quote personal data. The client
	// still sees those errors.
	"log_min_messages=log",
	"log_min_error_statement=panic",
	"log_error_verbosity=terse",
	"log_parameter_max_length=0",
	"log_checkpoints=off",
}

// postgresSetup runs in single-user mode, which takes a statement a line. The
// role is no superuser, since one would bypass row-level security.
const postgresSetup = `CREATE ROLE sluice LOGIN CREATEROLE CREATEDB NOSUPERUSER NOBYPASSRLS PASSWORD '%s'
CREATE DATABASE sluice OWNER sluice
`

type postgres struct {
	folder  *folder
	files   string   // the folder of its release
	prefix  *os.File // files, held open for conda-forge's build: see condaPrefix
	port    int
	account account
}

func postgresURL(password string, port int) string {
	return loopbackURL("postgres", "sluice", password, port, "/sluice") + "?sslmode=disable"
}

func (p *postgres) home() string    { return p.folder.path(postgresName) }
func (p *postgres) dataDir() string { return p.folder.path(postgresName, "data") }

func (p *postgres) prepare(ctx context.Context) (err error) {
	if err := os.MkdirAll(p.home(), 0o700); err != nil {
		return err
	}
	if err := clearPostgres(ctx, p.dataDir()); err != nil {
		return err
	}
	location.RemoveLeftovers(p.home(), "init-")
	if exists(filepath.Join(p.files, "conda-meta")) {
		p.prefix, err = os.Open(p.files)
		if err != nil {
			return err
		}
	}
	if err := p.chooseAccount(ctx); err != nil {
		return err
	}
	if !exists(p.dataDir()) {
		if err := p.create(ctx); err != nil {
			return fmt.Errorf("create the database: %w", err)
		}
	}
	p.port, err = p.folder.port(ctx, postgresName)
	return err
}

// create builds the cluster aside and renames it into place, so that an
// interrupted first start leaves nothing half made.
func (p *postgres) create(ctx context.Context) error {
	staging, err := os.MkdirTemp(p.home(), "init-")
	if err != nil {
		return err
	}
	defer location.RemoveLeftovers(p.home(), "init-")
	secrets := p.folder.state.Passwords
	data := filepath.Join(staging, "data")
	passwordFile := filepath.Join(staging, "password")
	if err := os.WriteFile(passwordFile, []byte(secrets.PostgresSuperuser+"\n"), 0o600); err != nil {
		return err
	}
	if err := p.account.own(staging); err != nil {
		return err
	}

	initdb := p.command("initdb", "--pgdata", data, "--username=postgres", "--pwfile", passwordFile,
		"--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--locale-provider=builtin",
		"--builtin-locale=C.UTF-8", "--set=dynamic_shared_memory_type=mmap", "--no-instructions")
	if err := run(ctx, initdb); err != nil {
		return fmt.Errorf("initdb: %w", err)
	}
	setup := p.command("postgres", "--single", "-D", data,
		"-c", "exit_on_error=on", "-c", "log_min_error_statement=panic", "postgres")
	setup.Stdin = strings.NewReader(fmt.Sprintf(postgresSetup, secrets.Postgres))
	if err := run(ctx, setup); err != nil {
		return fmt.Errorf("create role: %w", err)
	}
	return renameSynced(data, p.dataDir())
}

// command prepares one of Postgres's programs, from npm's build or conda-forge's.
func (p *postgres) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(p.files, "native", "bin", program), args...)
	if p.prefix != nil {
		cmd = exec.Command(filepath.Join(p.files, "bin", program), args...)
		cmd.ExtraFiles = []*os.File{p.prefix}
	}
	cmd.Dir = p.home()
	// Not our environment: its PG variables and locale are meant for others.
	cmd.Env = []string{"PATH=/usr/bin:/bin", "LC_ALL=C", "TZ=UTC"}
	cmd.SysProcAttr = p.account.attributes()
	return cmd
}

func (p *postgres) launch(ctx context.Context) (instance, error) {
	args := []string{"-D", p.dataDir(), "-p", strconv.Itoa(p.port)}
	for _, s := range postgresSettings {
		args = append(args, "-c", s)
	}
	c := &child{
		folder: p.folder,
		name:   postgresName,
		// An immediate shutdown. Unlike SIGKILL, it takes busy backends along.
		orphanSignal:   syscall.SIGQUIT,
		login:          p.login,
		stopSignal:     syscall.SIGINT,
		clearLeftovers: func(ctx context.Context) error { return clearPostgres(ctx, p.dataDir()) },
	}
	return c.launch(ctx, p.command("postgres", args...))
}

func (p *postgres) login(ctx context.Context) error {
	conn, err := pgconn.Connect(ctx, postgresURL(p.folder.state.Passwords.Postgres, p.port))
	if isLasting(err) {
		return fmt.Errorf("%w: %w", errLoginRefused, err)
	}
	if err != nil {
		return err
	}
	return conn.Close(ctx)
}

// isLasting reports whether a login failed for a reason that waiting will not cure: bad PG
// variables in our environment, a wrong password (class 28) or a missing database (class 3D).
func isLasting(err error) bool {
	if _, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		return true
	}
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (strings.HasPrefix(failure.Code, "28") || strings.HasPrefix(failure.Code, "3D"))
}
