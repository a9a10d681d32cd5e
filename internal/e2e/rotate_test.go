package e2e

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

// interrupt kills a rotation once it has printed some lines, and returns them.
func interrupt(t *testing.T, lines int, args ...string) (printed []string) {
	t.Helper()
	command := exec.Command(filepath.Join(binDir, "blindrank"), args...)
	output := bufio.NewScanner(must(command.StdoutPipe())(t))
	check(t, command.Start())
	for len(printed) < lines && output.Scan() {
		printed = append(printed, output.Text())
	}
	check(t, command.Process.Kill())
	if command.Wait() == nil || len(printed) < lines {
		t.Fatalf("the rotation ended by itself, after %q", printed)
	}
	return printed
}

// ciphertext lists the name of everything in storage that a key has made.
func ciphertext(t *testing.T, url string) []string {
	rows, _ := connect(t, url).Query(ctx, `SELECT tablename::text FROM pg_tables WHERE schemaname = 'blindrank' AND tablename ~ '_[0-9a-f]{32}$'
		UNION ALL SELECT id::text FROM blindrank.catalog UNION ALL SELECT id::text FROM blindrank.marks
		UNION ALL SELECT DISTINCT table_id::text FROM blindrank.runs UNION ALL SELECT id::text FROM blindrank.indexes`)
	return must(pgx.CollectRows(rows, pgx.RowTo[string]))(t)
}

func TestRotate(t *testing.T) {
	t.Parallel()
	secret := filepath.Join(t.TempDir(), "passphrase")
	check(t, os.WriteFile(secret, []byte("open sesame\n"), 0o600))
	s := newSite(t, "--passphrase-file", secret).complete(t, map[string][]string{"proxy": {"--passphrase-file", secret}})
	proxy, keyFile := s.first("proxy"), filepath.Join(s.dir, "proxy.key")
	rotate := []string{"rotate", "--keys", keyFile, "--engine", s.first("engine").address, "--passphrase-file", secret}
	w := s.twin(t)
	w.same(t, `CREATE TABLE doomed (x integer); INSERT INTO doomed VALUES (1);
		CREATE TABLE big (id serial PRIMARY KEY, a integer, name text);
		INSERT INTO big (a, name) SELECT i * 7919 % 100003, 'name ' || i % 9 FROM generate_series(1, 140000) i;
		CREATE TABLE names (name text PRIMARY KEY, bonus integer); INSERT INTO names SELECT 'name ' || i, i FROM generate_series(0, 8) i;
		CREATE TABLE empty (id serial UNIQUE)`, everyType, "DELETE FROM big WHERE id IN (5, 70000)", "VACUUM big",
		"CREATE ROLE rotated LOGIN PASSWORD 'rotated'; GRANT SELECT ON names TO rotated")
	execute(t, w.blind, "CREATE INDEX ON names USING sectopk (bonus)")
	verify := func() {
		t.Helper()
		w := w.another(t)
		defer func() { check(t, w.blind.Close(ctx)) }()
		w.same(t, "SELECT md5(string_agg(big::text, '' ORDER BY id)) FROM big", `TABLE "Every ""Type"""`, "INSERT INTO empty DEFAULT VALUES RETURNING id")
		w.sameError(t, "INSERT INTO names VALUES ('name 1')")
		w.as(t, "rotated").same(t, "SELECT * FROM names WHERE name = 'name 3'")
		w.noFallback(t)
		const top = "SELECT * FROM big ORDER BY a DESC, id LIMIT 5"
		w.same(t, top, "SELECT name FROM names a JOIN names b USING (name) ORDER BY a.bonus + b.bonus LIMIT 5",
			"SET blindrank.method = batch", "SELECT * FROM names ORDER BY bonus DESC LIMIT 1", "RESET blindrank.method")
		if method := w.plan(t, top).Method; method != "threshold" {
			t.Errorf("the method is %s", method)
		}
	}
	if output, err := blindrank(rotate...); err == nil || !strings.Contains(output, "another proxy") {
		t.Fatalf("beside a proxy: %v\n%s", err, output)
	}

	// The old keys serve between attempts, and what changes then is not lost.
	proxy.Stop()
	interrupt(t, 2, rotate...)
	proxy.start(t)
	verify()
	w.another(t).same(t, "DROP TABLE doomed", "UPDATE big SET a = 999999 WHERE id = 17")
	proxy.Stop()
	before, oldKeys := ciphertext(t, s.StorageURL), must(os.ReadFile(keyFile))(t)

	first := interrupt(t, 1, rotate...)
	if output, err := blindrank(append(rotate, "--only", "password")...); err == nil || !strings.Contains(output, "unfinished") {
		t.Fatalf("during a rotation: %v\n%s", err, output)
	}
	// With next.ready in its way, the rotation stops just after it has swapped the catalog.
	blocked := exec.Command(filepath.Join(binDir, "blindrank"), rotate...)
	output := bufio.NewReader(must(blocked.StdoutPipe())(t))
	check(t, blocked.Start())
	if resumed := must(output.ReadString('\n'))(t); resumed == first[0]+"\n" || !strings.HasPrefix(resumed, "Table 1 ") {
		t.Errorf("after %q it went on with %q", first, resumed)
	}
	check(t, os.WriteFile(filepath.Join(s.dir, "next.ready"), nil, 0o600))
	must(io.ReadAll(output))(t)
	if blocked.Wait() == nil {
		t.Fatal("the rotation was not stopped")
	}
	check(t, os.Remove(filepath.Join(s.dir, "next.ready")))
	proxy.Process = must(proxy.launch())(t)
	<-proxy.Exited()
	if !strings.Contains(s.log(), "unfinished rotation") {
		t.Error("the proxy did not say that the rotation is unfinished")
	}
	must(blindrank(rotate...))(t)

	// All but the copies that were under way are gone.
	after := ciphertext(t, s.StorageURL)
	tables := slices.DeleteFunc(slices.Clone(after), func(name string) bool { return !strings.HasPrefix(name, "rows_") })
	if kept := slices.DeleteFunc(after, func(name string) bool { return !slices.Contains(before, name) }); len(kept) > 5 || len(tables) != 4 {
		t.Errorf("storage has %d tables, and still has %v", len(tables), kept)
	}
	retired := must(filepath.Glob(keyFile + ".until-*"))(t)
	if len(retired) != 1 || !bytes.Equal(must(os.ReadFile(retired[0]))(t), oldKeys) {
		t.Errorf("the old key file is not among %v", retired)
	}
	for _, party := range []string{"cryptod", "engine", "proxy"} {
		s.first(party).Stop()
		s.first(party).start(t)
	}
	verify()
	if output, err := blindrank("rotate", "--keys", retired[0], "--engine", s.first("engine").address, "--passphrase-file", secret); err == nil ||
		!strings.Contains(output, "a key is wrong") {
		t.Errorf("with the old key file: %v\n%s", err, output)
	}
}

func TestRotateAStack(t *testing.T) {
	d := newDeployment(t)
	execute(t, connect(t, d.URL), numbers+"; ALTER ROLE blindrank PASSWORD 'forgotten'")
	want := simple(connect(t, as(t, d.URL, "blindrank", "forgotten")), topNumbers)
	if output, err := blindrank("rotate", "--dir", d.dir); err == nil || !strings.Contains(output, "`blindrank up`") {
		t.Fatalf("beside a stack: %v\n%s", err, output)
	}
	d.up.Stop()
	t.Setenv("BLINDRANK_NEW_PASSPHRASE", "open sesame")
	must(blindrank("rotate", "--dir", d.dir, "--only", "passphrase"))(t)
	t.Setenv("BLINDRANK_NEW_PASSPHRASE", "")
	for passphrase, why := range map[string]string{"": "a passphrase is needed", "open barley": "passphrase is wrong"} {
		t.Setenv("BLINDRANK_PASSPHRASE", passphrase)
		if output, err := blindrank("up", "--dir", d.dir, "--port", "0"); err == nil || !strings.Contains(output, why) {
			t.Fatalf("with %q: %v\n%s", passphrase, err, output)
		}
	}
	t.Setenv("BLINDRANK_PASSPHRASE", "open sesame")
	must(blindrank("rotate", "--dir", d.dir))(t)
	must(blindrank("rotate", "--dir", d.dir, "--only", "password"))(t)
	check(t, d.start())
	wantState(t, logIn(as(t, d.URL, "blindrank", "forgotten")), sqlerr.InvalidPassword)
	equal(t, topNumbers, simple(connect(t, d.URL), topNumbers), want)
}
