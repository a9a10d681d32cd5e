package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

const topNumbers = "SELECT id FROM n ORDER BY a + b DESC, id LIMIT 5"

// cancelled runs a statement that cannot finish, and cancels it.
func cancelled(t *testing.T, conn *pgx.Conn, sql string) error {
	t.Helper()
	result := make(chan error)
	go func() { result <- fails(conn, sql) }()
	for {
		select {
		case err := <-result:
			return err
		case <-time.After(200 * time.Millisecond):
			check(t, conn.PgConn().CancelRequest(ctx))
		}
	}
}

func TestFrozenServers(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w := d.twin(t)
	w.same(t, numbers)
	w.noFallback(t)
	for _, server := range []string{"cryptod", "cryptod", "engine"} { // before and after a link is pooled
		d.signal(t, server, syscall.SIGSTOP)
		execute(t, w.blind, "SET statement_timeout = '300ms'")
		if err := fails(w.blind, topNumbers); !sqlerr.Is(err, sqlerr.QueryCanceled) || !strings.Contains(err.Error(), "statement timeout") {
			t.Fatalf("with %s frozen: %v", server, err)
		}
		execute(t, w.blind, "RESET statement_timeout")
		if err := cancelled(t, w.blind, topNumbers); !sqlerr.Is(err, sqlerr.QueryCanceled) || !strings.Contains(err.Error(), "user request") {
			t.Fatalf("with %s frozen: %v", server, err)
		}
		d.signal(t, server, syscall.SIGCONT)
		w.same(t, topNumbers)
	}

	// A cancel spares the transaction's earlier writes.
	w.same(t, "BEGIN; INSERT INTO n (id, b) VALUES (0, 99); SAVEPOINT s")
	d.signal(t, "cryptod", syscall.SIGSTOP)
	wantState(t, cancelled(t, w.blind, topNumbers), sqlerr.QueryCanceled)
	d.signal(t, "cryptod", syscall.SIGCONT)
	w.same(t, "ROLLBACK TO s", "COMMIT", "SELECT id FROM n ORDER BY id LIMIT 1")
}

func TestCancel(t *testing.T) {
	w := newTwin(t)
	holder := w.another(t)
	w.same(t, numbers)
	wantState(t, cancelled(t, w.blind, "SELECT pg_sleep(600)"), sqlerr.QueryCanceled)

	holder.same(t, "BEGIN; INSERT INTO n (id, b) VALUES (0, 0)")
	wantState(t, cancelled(t, w.blind, "INSERT INTO n (id, b) VALUES (0, 1)"), sqlerr.QueryCanceled) // waits in storage
	holder.same(t, "ROLLBACK")

	for range 20 { // a cancel with nothing to stop never hits the next query
		check(t, w.blind.PgConn().CancelRequest(ctx))
		w.same(t, topNumbers)
	}
}

func TestRestarts(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w := d.twin(t)
	w.same(t, everyType, numbers, "CREATE TABLE gone (x integer); CREATE TEMP TABLE scratch (); DROP TABLE gone, scratch",
		"CREATE SCHEMA s; SET search_path = s; CREATE TABLE inner_table (id integer GENERATED ALWAYS AS IDENTITY); RESET search_path",
		"INSERT INTO s.inner_table DEFAULT VALUES", "BEGIN; CREATE TABLE never (); ROLLBACK", "COMMENT ON TABLE n IS 'numbers'",
		"CREATE VIEW v AS "+topNumbers, "CREATE ROLE restarted", "GRANT SELECT ON n TO restarted", "CREATE DATABASE dropped", "DROP DATABASE dropped")
	verify := func() {
		t.Helper()
		w.same(t, "TABLE v", `TABLE "Every ""Type"""`, "INSERT INTO s.inner_table DEFAULT VALUES RETURNING id")
		w.sameError(t, "INSERT INTO n (id, b) VALUES (1, 1)")
		w.samePsql(t, "", "\\dt s.*\n\\dt\n\\d+ n\n\\dp n\n\\dT")
	}
	for _, child := range []string{"cryptod", "engine", "storage"} {
		verify() // the session outlives the server
		d.kill(t, child)
	}
	verify()

	execute(t, w.blind, "BEGIN; INSERT INTO n (id, b) VALUES (0, 0)")
	d.kill(t, "engine")
	if err := fails(w.blind, "COMMIT"); !strings.HasPrefix(sqlerr.From(err).Code, "08") {
		t.Fatalf("a commit after the engine died gave %v", err)
	}
	w.same(t, "SELECT count(*) FROM n")

	d.kill(t, "proxy")
	w = w.another(t)
	verify()

	pids := d.PIDs
	d.up.Stop()
	for child, pid := range pids {
		if syscall.Kill(pid, 0) == nil {
			t.Errorf("%s outlived SIGTERM", child)
		}
	}
	old := d.URL
	check(t, d.start())
	w.blindURL = strings.Replace(w.blindURL, strings.TrimSuffix(old, "blindrank"), strings.TrimSuffix(d.URL, "blindrank"), 1)
	w = w.another(t)
	verify()
	w.same(t, "DROP TABLE n CASCADE; DROP ROLE restarted")
}

func blindrank(args ...string) (string, error) {
	output, err := exec.Command(filepath.Join(binDir, "blindrank"), args...).CombinedOutput()
	return string(output), err
}

func TestUpRefusesWhatWouldLoseData(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	refuses := func(why string, args ...string) {
		t.Helper()
		if output, err := blindrank(args...); err == nil || !strings.Contains(output, why) {
			t.Errorf("%v: want a refusal with %q, got %v\n%s", args, why, err, output)
		}
	}
	up, keys := []string{"up", "--dir", d.dir, "--port", "0"}, filepath.Join(d.dir, "keys")
	refuses("another `blindrank up`", up...)
	refuses("already exists", "keygen", "--dir", keys)
	d.up.Stop()
	check(t, os.RemoveAll(keys))
	refuses("no keys", up...)
	must(blindrank("keygen", "--dir", keys))(t)
	refuses("other keys", up...)
}

func TestDemo(t *testing.T) {
	output := must(blindrank("demo"))(t)
	for _, want := range []string{"David", "Emma", "100000/100000", "sealed", "blindrank up"} {
		if !strings.Contains(output, want) {
			t.Errorf("the demo lacks %q:\n%s", want, output)
		}
	}
}
