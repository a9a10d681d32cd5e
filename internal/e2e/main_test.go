package e2e

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/process"
	"blindrank/internal/tools/stack"
)

var (
	ctx      = context.Background()
	binDir   string // the programs under test
	pgDir    string // psql and pg_dump
	plainURL string
	shared   *deployment // for tests that break nothing
)

func TestMain(m *testing.M) {
	flag.Parse()
	if testing.Short() {
		fmt.Println("Skipped under -short: every test here needs the programs and PostgreSQL.")
		return
	}
	code, err := run(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func run(m *testing.M) (code int, err error) {
	root, err := os.MkdirTemp("", "blindrank-test-")
	if err != nil {
		return 0, err
	}
	defer func() { _ = os.RemoveAll(root) }()
	binDir = filepath.Join(root, "bin")
	if err := buildPrograms(); err != nil {
		return 0, err
	}
	races, err := collectRaces(root)
	if err != nil {
		return 0, err
	}
	// This runs after the shared deployment has stopped, so a race in stopping counts too.
	defer func() { err = errors.Join(err, races.check()) }()

	if pgDir, err = pgserver.Find(0); err != nil {
		return 0, err
	}
	var stopPlain func()
	if plainURL, stopPlain, err = pgserver.Scratch(ctx, "blindrank"); err != nil {
		return 0, err
	}
	defer stopPlain()
	shared = &deployment{dir: filepath.Join(root, "shared")}
	if *onCitus {
		stopCitus, err := shared.useCitus()
		if err != nil {
			return 0, err
		}
		defer stopCitus()
	}
	if err := shared.start(); err != nil {
		return 0, err
	}
	defer shared.up.Stop()
	return m.Run(), nil
}

// buildPrograms fills binDir. The programs have the race detector if these tests do.
func buildPrograms() error {
	race := "RACE="
	if raceDetector {
		race = "RACE=1"
	}
	output, err := exec.Command("make", "-C", repository, "build", "BIN="+binDir, race).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
}

// A deployment is one `blindrank up`.
type deployment struct {
	dir string
	up  *process.Process
	stack.Status
}

func newDeployment(t *testing.T) *deployment {
	t.Helper()
	return startDeployment(t, *onCitus)
}

func startDeployment(t *testing.T, citus bool) *deployment {
	t.Helper()
	d := &deployment{dir: filepath.Join(t.TempDir(), "data")}
	if citus {
		t.Cleanup(must(d.useCitus())(t))
	}
	check(t, d.start())
	t.Cleanup(func() { d.up.Stop() })
	return d
}

func (d *deployment) log() string {
	text, _ := os.ReadFile(d.dir + ".log")
	return string(text)
}

func (d *deployment) start() error {
	log, err := os.OpenFile(d.dir+".log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	command := process.Command(filepath.Join(binDir, "blindrank"), "up", "--dir", d.dir, "--port", "0")
	command.Stdout, command.Stderr = log, log
	if d.up, err = process.Start(command, syscall.SIGTERM); err != nil {
		return err
	}
	return d.await(func() bool { return true })
}

// await rereads up.json until it satisfies ready.
func (d *deployment) await(ready func() bool) (err error) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		if d.Status, err = stack.ReadStatus(d.dir); err == nil && ready() {
			return nil
		}
		select {
		case <-d.up.Exited():
			return fmt.Errorf("%w\n%s", d.up.Err(), d.log())
		case <-time.After(10 * time.Millisecond):
		}
	}
	return fmt.Errorf("blindrank up is not ready\n%s", d.log())
}

func (d *deployment) signal(t *testing.T, child string, signal syscall.Signal) {
	t.Helper()
	check(t, syscall.Kill(d.PIDs[child], signal))
}

// kill kills a child, and waits for its replacement.
func (d *deployment) kill(t *testing.T, child string) {
	t.Helper()
	old := d.PIDs[child]
	d.signal(t, child, syscall.SIGKILL)
	check(t, d.await(func() bool { return d.PIDs[child] != old }))
}

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func check(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

func must[T any](value T, err error) func(failer) T {
	return func(t failer) T {
		t.Helper()
		check(t, err)
		return value
	}
}

// psql runs a script, and returns its output and errors together.
func psql(t *testing.T, dir, url, script string) string {
	t.Helper()
	command := exec.Command(filepath.Join(pgDir, "psql"), "-X", url)
	command.Dir, command.Stdin = dir, bytes.NewBufferString(script)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("psql: %v\n%s", err, output)
	}
	return string(output)
}

func dataDir(t *testing.T) string {
	dir := os.Getenv("BLINDRANK_DATA")
	if dir == "" {
		t.Skip("BLINDRANK_DATA names no directory of real tables")
	}
	return dir
}
