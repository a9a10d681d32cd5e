package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/sqlerr"
)

// An installation is a copy of PostgreSQL's files, which a test may break.
type installation struct{ bin, libraries, shared string }

// install makes one, and has the proxies that start from now on use it.
func install(t *testing.T) installation {
	root := must(os.MkdirTemp("", "blindrank-postgres-"))(t)
	t.Cleanup(func() { _ = os.RemoveAll(root) })
	check(t, os.Chmod(root, 0o755)) // it may run as another user
	conn := connect(t, plainURL)
	copyOf := func(name, flags string) string {
		var dir string
		check(t, conn.QueryRow(ctx, "SELECT setting FROM pg_config WHERE name = $1", name).Scan(&dir))
		check(t, os.MkdirAll(root+dir, 0o755))
		must(exec.Command("cp", flags, dir+"/.", root+dir).CombinedOutput())(t)
		return root + dir
	}
	// PostgreSQL finds its files from where its program really is, so that must be no link.
	i := installation{bin: copyOf("BINDIR", "-RL"), libraries: copyOf("PKGLIBDIR", "-Rs"), shared: copyOf("SHAREDIR", "-Rs")}
	t.Setenv("BLINDRANK_PG_BIN", i.bin)
	return i
}

// hide takes a file away, until the returned function is called.
func hide(t *testing.T, path string) (putBack func()) {
	check(t, os.Rename(path, path+".hidden"))
	return func() { check(t, os.Rename(path+".hidden", path)) }
}

func TestPostgreSQLsFilesAreReplaced(t *testing.T) {
	s := newSite(t)
	files := install(t)
	s.complete(t, nil)
	proxy, w := s.first("proxy"), s.twin(t)
	w.same(t, numbers)

	putBack := hide(t, must(filepath.Glob(files.libraries + "/plpgsql.*"))(t)[0])
	if ready := proxy.get("/readyz"); ready == "ok\n" {
		t.Error("/readyz says ok")
	}
	proxy.await(t, "the proxy is waiting")
	wantState(t, logIn(w.blindURL), sqlerr.CannotConnectNow)
	putBack()
	proxy.await(t, "ok")
	w.another(t).same(t, topNumbers)

	// A package manager renames a new file over the old. A client waits for the new sidecar.
	program := filepath.Join(files.bin, "postgres")
	check(t, os.WriteFile(program+".new", must(os.ReadFile(program))(t), 0o755))
	check(t, os.Rename(program+".new", program))
	w.another(t).same(t, topNumbers)
	if rebuilds := proxy.metric(t, "blindrank_proxy_rebuilds_total"); rebuilds != 2 {
		t.Errorf("the sidecar was built again %v times", rebuilds)
	}
}

func warningsAtLogin(t *testing.T, url string) (warnings string) {
	config := must(pgx.ParseConfig(url))(t)
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) {
		warnings += n.Severity + " " + n.Message + " " + n.Detail + "\n"
	}
	check(t, must(pgx.ConnectConfig(ctx, config))(t).Close(ctx))
	return warnings
}

func TestWhatCannotBeRestoredFailsClosed(t *testing.T) {
	s := newSite(t)
	files := install(t)
	s.complete(t, nil)
	w := s.twin(t)
	w.same(t, `CREATE EXTENSION ltree;
		CREATE TABLE parent (id integer PRIMARY KEY); INSERT INTO parent VALUES (1), (2);
		CREATE TABLE secret_tree (id serial, parent integer REFERENCES parent, path ltree); INSERT INTO secret_tree (parent, path) VALUES (1, 'a.b');
		CREATE TABLE checked (path text CHECK (nlevel(text2ltree(path)) < 3)); INSERT INTO checked VALUES ('a');
		CREATE DOMAIN shallow AS text CHECK (nlevel(text2ltree(VALUE)) < 3); CREATE TABLE by_domain (path shallow);
		CREATE TABLE indexed (path text); CREATE INDEX ON indexed (text2ltree(path));
		CREATE VIEW depths AS SELECT nlevel(text2ltree(path)) FROM checked;
		CREATE TABLE doomed (path text CHECK (nlevel(text2ltree(path)) > 0))`)
	putBack := hide(t, files.shared+"/extension/ltree.control")
	s.restart(t)

	if warnings := warningsAtLogin(t, w.blindURL); !strings.Contains(warnings, `WARNING could not restore table "public"."secret_tree"`) {
		t.Errorf("the warnings are\n%s", warnings)
	}
	if log := s.log(); !strings.Contains(log, "could not be restored") || strings.Contains(log, "secret_tree") {
		t.Error("the log does not say so, or has a name")
	}
	w = w.another(t)
	w.same(t, "TABLE parent", "TABLE checked", "INSERT INTO indexed VALUES ('a')", "CREATE TABLE other (id integer)", "DROP TABLE doomed")
	w.refused(t, sqlerr.NotInPrerequisiteState,
		"INSERT INTO checked VALUES ('a.b.c')", "INSERT INTO by_domain VALUES ('a.b.c')", "DELETE FROM parent", "TRUNCATE parent", "TABLE depths",
		"CREATE TABLE secret_tree ()", "ALTER TABLE checked RENAME path TO route", "DROP SCHEMA public CASCADE")
	_, err := w.blind.PgConn().CopyFrom(ctx, strings.NewReader("a.b.c\n"), "COPY checked FROM STDIN")
	wantState(t, err, sqlerr.NotInPrerequisiteState)

	s.first("proxy").Stop()
	if output, err := blindrank("rotate", "--keys", filepath.Join(s.dir, "proxy.key"), "--engine", s.first("engine").address); err == nil ||
		!strings.Contains(output, "could not be restored") {
		t.Errorf("a rotation gave %v: %s", err, output)
	}
	putBack()
	s.first("proxy").start(t)
	w.sameDefinitions(t)
	if warnings := warningsAtLogin(t, w.blindURL); warnings != "" {
		t.Errorf("the warnings are\n%s", warnings)
	}
}

// newerPostgreSQL returns the directory of a later major version's programs than the usual one's.
func newerPostgreSQL(t *testing.T) string {
	dir := os.Getenv("BLINDRANK_NEWER_PG_BIN")
	if dir == "" {
		t.Skip("BLINDRANK_NEWER_PG_BIN names no directory with the programs of PostgreSQL 18")
	}
	return dir
}

// described prints the definitions without pg_dump, which refuses a server newer than itself.
const described = `
SELECT oid::regclass::text, relkind, relowner::regrole, relacl, reloptions, relreplident, obj_description(oid, 'pg_class'),
  CASE relkind WHEN 'v' THEN pg_get_viewdef(oid) WHEN 'i' THEN pg_get_indexdef(oid) END
FROM pg_class WHERE oid >= 16384 AND relnamespace NOT IN ('pg_toast'::regnamespace, 'pg_catalog'::regnamespace) ORDER BY 1;
SELECT conrelid::regclass::text, contypid::regtype::text, pg_get_constraintdef(oid) FROM pg_constraint WHERE oid >= 16384 ORDER BY 1, 2, 3;
SELECT adrelid::regclass::text, adnum, pg_get_expr(adbin, adrelid) FROM pg_attrdef ORDER BY 1, 2;
SELECT defaclrole::regrole::text, defaclnamespace::regnamespace::text, defaclobjtype, defaclacl FROM pg_default_acl ORDER BY 1, 2, 3;
SELECT * FROM pg_sequences ORDER BY 1, 2;
TABLE "a b"."Books" ORDER BY 1;
`

func TestANewerPostgreSQL(t *testing.T) {
	newer := newerPostgreSQL(t)
	needFormat2sPostgreSQL(t)
	s := restore(t, format2Dump(t), format2+"proxy.key")
	blind := newDatabase(t, s.URL, "moved")
	psql(t, catalogData, blind, stopOnError+`\i definitions.sql`)

	t.Setenv("BLINDRANK_PG_BIN", newer)
	reference, stop, err := pgserver.Scratch(ctx, "blindrank")
	check(t, err)
	defer stop()
	w := &twin{blindURL: blind, plainURL: newDatabase(t, reference, "moved")}
	psql(t, catalogData, w.plainURL, stopOnError+`\i definitions.sql`)
	s.restart(t)
	w.samePsql(t, "", stopOnError+described+innards)

	// The first role still manages the roles that it made, and values keep their meaning.
	old := connect(t, s.URL)
	execute(t, old, "ALTER ROLE every_old NOLOGIN; REVOKE pg_read_all_stats FROM every_old; GRANT pg_read_all_stats TO every_old")
	const languages = "SELECT language, to_tsvector(language, 'running hästar'), pg_has_role('every_old', 'pg_read_all_stats', 'USAGE') FROM docs ORDER BY id"
	want := `["english" "'hästar':2 'run':1" "t" "swedish" "'häst':2 'running':1" "t"]`
	if got := simple(old, languages); fmt.Sprint(got.Rows) != want {
		t.Errorf("got %+v", got)
	}
	execute(t, old, "INSERT INTO docs (language) VALUES ('estonian')")
	execute(t, old, "SET createrole_self_grant = 'set, inherit'; CREATE ROLE app_owner; CREATE SCHEMA app AUTHORIZATION app_owner")
	const grants = "SELECT roleid::regrole::text, member::regrole::text, grantor::regrole::text, admin_option, inherit_option, set_option FROM pg_auth_members"
	w.samePsql(t, catalogData, stopOnError+`\i renames.sql`)
	languagesBefore, grantsBefore := simple(old, languages), simple(old, grants)
	s.crash(t)
	w.samePsql(t, "", stopOnError+described+innards)
	old = connect(t, s.URL)
	equal(t, languages, simple(old, languages), languagesBefore)
	equal(t, grants, simple(old, grants), grantsBefore)
	execute(t, old, "CREATE TABLE app.t (); SET ROLE app_owner")
	if strings.Contains(s.log(), "could not be restored") {
		t.Error("something was not restored")
	}
}

func TestAnOldLogOpensUnderANewerPostgreSQL(t *testing.T) {
	newer := newerPostgreSQL(t)
	needFormat2sPostgreSQL(t)
	t.Setenv("BLINDRANK_PG_BIN", newer)
	s := restore(t, format2Dump(t), format2+"proxy.key")
	for range 2 {
		got := simple(connect(t, s.URL), "SELECT language, (SELECT tenant FROM orders), pg_has_role('every_old', 'pg_read_all_stats', 'USAGE') FROM docs ORDER BY id")
		if fmt.Sprint(got.Rows) != `["english" "7" "t" "swedish" "7" "t"]` || warningsAtLogin(t, s.URL) != "" {
			t.Fatalf("got %+v", got)
		}
		s.crash(t)
	}
}
