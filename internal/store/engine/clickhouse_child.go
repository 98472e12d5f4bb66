package engine

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"syscall"

	"github.com/creack/pty"
	"github.com/ebitengine/purego"
	"golang.org/x/sys/unix"
)

// childCommand is the hidden subcommand. Its arguments are the library's path,
// then ClickHouse's own.
const childCommand = "__clickhouse"

// childStopSignal asks the child for a clean shutdown.
const childStopSignal = syscall.SIGQUIT

// The library is clickhouse-local. It opens its port, then waits at a prompt on
// a terminal that only this process holds. It has to be interactive: otherwise
// it aborts on any error that ends a connection, such as a wrong password or a
// client that hangs up. The prompt also takes the only session that its
// passwordless user may have.
var promptArgs = []string{
	"--query=SYSTEM START LISTEN TCP", "--interactive",
	"--disable_suggestion", "--progress=off", "--progress-table=off", "--history_file=history",
}

// RunChild must be the first call in main, and in the TestMain of tests that
// start engines. In a process that Start made to be ClickHouse it never returns.
// In any other it returns at once.
func RunChild() {
	if len(os.Args) < 3 || os.Args[1] != childCommand {
		return
	}
	// A service manager may signal every process at once, but the server needs
	// ClickHouse until it has drained.
	signal.Ignore(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
	_ = os.WriteFile("/proc/self/comm", []byte(clickHouseName), 0) // only a label for ps and top

	if err := runClickHouse(os.Args[2], os.Args[3:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func runClickHouse(library string, args []string) error {
	runtime.LockOSThread() // ClickHouse keeps state in thread-local variables
	if err := attachTerminal(); err != nil {
		return fmt.Errorf("open a pseudo-terminal for ClickHouse: %w", err)
	}
	lib, err := purego.Dlopen(library, purego.RTLD_LAZY|purego.RTLD_LOCAL)
	if err != nil {
		return fmt.Errorf("load ClickHouse: %w", err)
	}
	var (
		handleSignals func(enabled int32)
		query         func(argc int32, argv **byte) uintptr
		resultError   func(result uintptr) string
	)
	purego.RegisterLibFunc(&handleSignals, lib, "chdb_set_signal_handlers_enabled")
	purego.RegisterLibFunc(&query, lib, "chdb_query_cmdline")
	purego.RegisterLibFunc(&resultError, lib, "chdb_result_error")

	argv, err := syscall.SlicePtrFromStrings(slices.Concat([]string{"clickhouse"}, args, promptArgs))
	if err != nil {
		return err
	}
	handleSignals(0) // its handlers cannot run on Go's stacks
	result := query(int32(len(argv)-1), &argv[0])
	runtime.KeepAlive(argv)
	if result == 0 {
		return errors.New("ClickHouse ended without a result")
	}
	if message := resultError(result); message != "" {
		return errors.New(message)
	}
	return nil
}

// attachTerminal makes standard input a new terminal, and types "exit" into it
// when the stop signal comes.
func attachTerminal() error {
	keyboard, terminal, err := pty.Open()
	if err != nil {
		return err
	}
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, childStopSignal)
	go func() {
		for range stop {
			_, _ = keyboard.WriteString("exit\n") // failing that, the parent kills us
		}
	}()
	return errors.Join(unix.Dup2(int(terminal.Fd()), unix.Stdin), terminal.Close())
}
