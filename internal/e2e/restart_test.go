package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"blindrank/internal/platform/sqlerr"
)

const catalogData = "../../testdata/catalog/"

// restart stops the proxy cleanly, and starts it again.
func (s *site) restart(t *testing.T) {
	t.Helper()
	s.first("proxy").Stop()
	s.first("proxy").start(t)
}

// crash kills the proxy, and starts it again.
func (s *site) crash(t *testing.T) {
	t.Helper()
	s.first("proxy").kill(t)
	s.first("proxy").start(t)
}

func (s *site) count(t *testing.T, from string) (n int) {
	t.Helper()
	conn := connect(t, s.StorageURL)
	check(t, conn.QueryRow(ctx, "SELECT count(*) FROM "+from).Scan(&n))
	check(t, conn.Close(ctx))
	return n
}

// sharedObjects prints what pg_dump does not: the roles that start with "every", and the database.
const sharedObjects = `
SELECT rolname, rolinherit, rolcreaterole, rolcreatedb, rolcanlogin, rolconnlimit, rolvaliduntil, rolconfig, shobj_description(oid, 'pg_authid')
FROM pg_roles WHERE rolname ~ '^every' AND rolname <> 'every_old' ORDER BY 1;
SELECT roleid::regrole::text, member::regrole::text, grantor::regrole::text, admin_option FROM pg_auth_members
WHERE roleid::regrole::text ~ 'every' ORDER BY 1, 2, 3;
SELECT datdba::regrole, datacl, datcollate, shobj_description(d.oid, 'pg_database'), setrole::regrole::text, setconfig
FROM pg_database d LEFT JOIN pg_db_role_setting ON setdatabase = d.oid WHERE datname = current_database() ORDER BY 5;
`

// innards prints more that pg_dump does not: columns' numbers, the order of creation, and what keeps a role from being dropped.
const innards = `
SELECT attrelid::regclass::text, attnum, attname, attacl FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
WHERE attrelid >= 16384 AND relnamespace <> 11 AND attnum > 0 AND relkind IN ('r', 'c', 'v', 'm') ORDER BY 1, 2;
SELECT conrelid::regclass::text, conname, conindid::regclass, convalidated FROM pg_constraint WHERE conrelid >= 16384 AND contype <> 'n' ORDER BY 1, oid;
SELECT indrelid::regclass::text, indexrelid::regclass FROM pg_index WHERE indrelid >= 16384 AND indrelid::regclass::text !~ 'toast' ORDER BY 1, indexrelid;
SELECT oid::regclass::text, has_table_privilege('public', oid, 'SELECT') FROM pg_class WHERE oid >= 16384 AND relnamespace <> 11 AND relkind IN ('r', 'v', 'm') ORDER BY 1;
SELECT oid::regtype::text, typacl, obj_description(oid, 'pg_type') FROM pg_type WHERE oid >= 16384 AND typacl IS NOT NULL ORDER BY 1;
SELECT pg_describe_object(classid, objid, objsubid), refobjid::regrole::text, deptype FROM pg_shdepend
WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database()) AND refobjid::regrole::text ~ 'every' ORDER BY 1, 2, 3;
SELECT ev_class::regclass::text, refobjid::regoperator::text FROM pg_depend JOIN pg_rewrite r ON r.oid = objid
WHERE refclassid = 'pg_operator'::regclass AND classid = 'pg_rewrite'::regclass ORDER BY 1, 2;
`

// sameDefinitions compares all that can be seen of both sides' definitions, and their rows.
func (w *twin) sameDefinitions(t *testing.T) {
	t.Helper()
	sameLines(t, contents(t, w.blindURL), contents(t, w.plainURL))
	w.samePsql(t, "", stopOnError+innards)
}

func TestEveryDefinitionSurvivesARestart(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	w.samePsql(t, catalogData, stopOnError+`\i definitions.sql`)
	s.crash(t)
	w.sameDefinitions(t)
	w.samePsql(t, "", stopOnError+sharedObjects)
	w = w.another(t)
	w.same(t, "TABLE same_address", "TABLE address_tests", "TABLE shop.sales", "INSERT INTO shop.authors (name) VALUES ('Cy') RETURNING *")
	w.sameError(t, "SELECT NULL::positive", "INSERT INTO shop.authors (name, email) VALUES ('Di', 'root')", "INSERT INTO shop.authors (name) VALUES ('Bo')")
	w.same(t, "TABLE marked", "CREATE TEMP TABLE scratch (n serial); CREATE INDEX ON scratch (n); ALTER TABLE scratch ADD m mood", "CREATE TYPE pg_temp.brief AS ENUM ()")
	w.refused(t, sqlerr.FeatureNotSupported, "SELECT blindrank_restore('[]')", "CREATE TABLE x (s scratch[])", "CREATE DOMAIN x AS pg_temp.brief", "CREATE VIEW x AS TABLE scratch",
		"ALTER TABLE hen ALTER egg SET DEFAULT nextval('scratch_n_seq')", "CREATE INDEX ON scratch USING sectopk (n)", "ALTER TABLE scratch ADD PRIMARY KEY (n) DEFERRABLE")
	w.same(t, "DISCARD TEMP")
	check(t, logIn(as(t, w.blindURL, `every "odd" one`, "odd")))

	w.samePsql(t, catalogData, stopOnError+`\i renames.sql`)
	s.restart(t)
	w.sameDefinitions(t)
	w.samePsql(t, "", stopOnError+sharedObjects)
	if strings.Contains(s.log(), "could not be restored") {
		t.Error("something was not restored")
	}
}

func TestChinookSurvivesARestart(t *testing.T) {
	t.Parallel()
	script := unzipped(t, filepath.Join(dataDir(t), "chinook.sql.gz"))
	s := newSite(t).complete(t, nil)
	psql(t, "", s.URL, stopOnError+script)
	chinook := strings.TrimSuffix(s.URL, "blindrank") + "chinook" // the script made it
	before := contents(t, chinook) + psql(t, "", chinook, innards)
	s.crash(t)
	sameLines(t, contents(t, chinook)+psql(t, "", chinook, innards), before)
	wantState(t, fails(connect(t, chinook), "DELETE FROM artist WHERE artist_id = 1"), sqlerr.ForeignKeyViolation)
}

// inBackground sends a statement to both sides, and returns what waits for their answers.
func (w *twin) inBackground(t *testing.T, sql string) (wait func()) {
	blind, plain := make(chan answer, 1), make(chan answer, 1)
	go func() { blind <- simple(w.blind, sql) }()
	go func() { plain <- simple(w.plain, sql) }()
	time.Sleep(300 * time.Millisecond)
	return func() {
		t.Helper()
		equal(t, sql, <-blind, <-plain)
	}
}

func TestRestartsKeepWhatStatementsMeant(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	other := w.another(t)

	// What a statement means depends on settings and on sequences.
	w.same(t, "CREATE TABLE orders (id integer); INSERT INTO orders VALUES (1)", "SET app.tenant = 7",
		"ALTER TABLE orders ADD tenant integer DEFAULT current_setting('app.tenant')::integer",
		"SET DateStyle = 'SQL, DMY'; SET transform_null_equals = on; SET array_nulls = off; SET extra_float_digits = -9; SET IntervalStyle = sql_standard",
		`CREATE TABLE styled (d date DEFAULT '02/03/2001', a text[] DEFAULT '{NULL}', f float8 DEFAULT '0.123456789012'::float8,
			i interval DEFAULT '-1 2:00', CHECK (NOT d = NULL))`, "RESET ALL",
		"CREATE SEQUENCE invoice", "SELECT setval('invoice', 5000)", "ALTER SEQUENCE invoice MINVALUE 1000 START 1000")

	// A rename commits after, and then before, a definition that has the old name in it.
	w.same(t, "CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE SCHEMA here; CREATE DOMAIN here.id AS integer", "BEGIN; ALTER TYPE mood RENAME VALUE 'sad' TO 'low'")
	other.same(t, "CREATE TABLE diary (m mood DEFAULT 'sad' CHECK (m >= 'sad'))")
	w.same(t, "COMMIT", "BEGIN; CREATE TABLE late (id here.id)")
	other.same(t, "ALTER DOMAIN here.id RENAME TO key")
	w.same(t, "COMMIT")

	// Neither of two migrations waits for the other, though a view has both their tables.
	w.same(t, "CREATE TABLE a (k integer); CREATE TABLE b (k integer); CREATE VIEW ab AS SELECT a.k FROM a JOIN b USING (k)", "BEGIN; ALTER TABLE a ADD x text")
	other.same(t, "BEGIN; ALTER TABLE b ADD y text")
	w.same(t, "COMMIT")
	// This rename must print the view again, and so waits. That holds nobody else up.
	wait := w.inBackground(t, "ALTER TABLE a RENAME TO c")
	w.another(t).same(t, "CREATE TABLE meanwhile ()")
	other.same(t, "COMMIT")
	wait()

	// Transactions whose snapshots are older than the definitions that they change.
	for i, level := range []string{"REPEATABLE READ", "SERIALIZABLE"} {
		numbered := func(statements ...string) []string {
			for n, sql := range statements {
				statements[n] = strings.ReplaceAll(sql, "§", fmt.Sprint(i))
			}
			return statements
		}
		w.same(t, numbered("CREATE TABLE old§ (id integer PRIMARY KEY); CREATE TABLE gone§ ()", "BEGIN ISOLATION LEVEL "+level+"; TABLE orders")...)
		other.same(t, numbered(`ALTER TABLE old§ ADD v integer CHECK (v > 0); CREATE VIEW over§ AS TABLE old§;
			CREATE TABLE new§ (id integer UNIQUE REFERENCES old§); CREATE ROLE latecomer§; DROP TABLE gone§`)...)
		w.same(t, numbered("ALTER TABLE old§ RENAME v TO value", "INSERT INTO old§ VALUES (1, 2) RETURNING *", "ALTER TABLE old§ RENAME TO older§",
			"GRANT SELECT ON older§ TO latecomer§", "CREATE TABLE gone§ (LIKE new§ INCLUDING ALL)", "DROP TABLE new§", "COMMIT")...)
	}

	// PostgreSQL may let a type be dropped under a new column, and is then corrupt.
	execute(t, w.blind, "CREATE TYPE brief AS ENUM ('x')")
	execute(t, w.blind, "BEGIN; CREATE TABLE orphan (b brief)")
	execute(t, other.blind, "SET lock_timeout = 200")
	if fails(other.blind, "DROP TYPE brief") == nil {
		wantState(t, fails(w.blind, "COMMIT"), sqlerr.SerializationFailure)
	} else {
		execute(t, w.blind, "ROLLBACK; DROP TYPE brief")
	}

	s.crash(t)
	w.sameDefinitions(t)
	w.another(t).same(t, "SELECT nextval('invoice')", "INSERT INTO styled DEFAULT VALUES RETURNING *", "INSERT INTO diary DEFAULT VALUES RETURNING *")
}

func TestSequencesNeverRepeat(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	names := []string{"by_view", "by_cursor", "by_execute", "by_field", "undone", "failed", "to_savepoint", "restarted", "not_restarted", "by_domain"}
	var next []string
	for _, name := range names {
		w.same(t, "CREATE SEQUENCE "+name)
		next = append(next, "nextval('"+name+"')")
	}
	takeAll := "SELECT " + strings.Join(next, ", ")
	w.same(t, "CREATE VIEW ticket AS SELECT nextval('by_view')", "CREATE TABLE t (id serial PRIMARY KEY, n bigint)", takeAll)

	// Each is checked alone, so that no later statement saves it by the way.
	for _, statements := range [][]string{
		{"TABLE ticket", "PREPARE p (bigint) AS SELECT $1", "EXECUTE p (nextval('by_execute'))", "SELECT ('by_field'::regclass).nextval",
			"BEGIN; SAVEPOINT s; SELECT nextval('to_savepoint'); ROLLBACK TO s; COMMIT", "ALTER SEQUENCE restarted RESTART 77",
			"INSERT INTO t DEFAULT VALUES", "TRUNCATE t RESTART IDENTITY", "BEGIN; CREATE SEQUENCE made; SELECT setval('made', 9); COMMIT",
			"DECLARE c CURSOR WITH HOLD FOR SELECT nextval('by_cursor') FROM generate_series(1, 3)", "FETCH c"},
		{"BEGIN; ALTER SEQUENCE not_restarted RESTART; SELECT nextval('not_restarted'); ROLLBACK",
			"BEGIN; SELECT nextval('undone'); ROLLBACK", "INSERT INTO t (n) VALUES (currval('undone'))",
			"CREATE DOMAIN counted AS integer CHECK (nextval('by_domain') > 0)", "SELECT 1::counted", "SELECT 2::counted"},
	} {
		w.same(t, statements...)
		s.crash(t)
		w = w.another(t)
		w.same(t, takeAll, "INSERT INTO t DEFAULT VALUES RETURNING id", "SELECT nextval('made')")
	}

	// A clean stop also keeps what no commit has seen.
	w.same(t, "BEGIN; SELECT nextval('undone'), setval('restarted', 500, false); ROLLBACK")
	w.sameError(t, "SELECT 1 / (nextval('failed') * 0)")
	s.restart(t)
	w.another(t).same(t, takeAll)
}

func TestDroppingLeavesNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	stored := func() string {
		return fmt.Sprint(s.count(t, "pg_tables WHERE schemaname = 'blindrank'"), s.count(t, "blindrank.runs"), s.count(t, "blindrank.marks"),
			s.count(t, "blindrank.unique_keys"), s.count(t, "blindrank.indexes"))
	}
	empty := stored()
	w := s.twin(t)
	const table = "CREATE TABLE t (id serial PRIMARY KEY, n integer); CREATE INDEX ON t USING sectopk (n)"
	const rows = "INSERT INTO t (n) VALUES (1), (2)"
	for _, statements := range [][]string{
		{table, rows, "DROP TABLE t"},
		{"BEGIN", table, rows, "TRUNCATE t RESTART IDENTITY", "DROP TABLE t", "COMMIT"},
		{table, rows, "BEGIN", "ALTER TABLE t ADD v integer", "DROP TABLE t", "COMMIT"},
	} {
		for _, sql := range statements {
			execute(t, w.blind, sql)
		}
		if now := stored(); now != empty {
			t.Fatalf("after %q storage has %s, not %s", statements, now, empty)
		}
	}

	other := w.another(t)
	execute(t, w.blind, "CREATE TABLE seen (); COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE seen")
	execute(t, other.blind, table)
	execute(t, other.blind, rows)
	execute(t, w.blind, "DROP TABLE t, seen; COMMIT")
	if now := stored(); now != empty {
		t.Fatalf("after a drop under an old snapshot storage has %s, not %s", now, empty)
	}

	execute(t, w.blind, table)
	execute(t, w.blind, rows)
	check(t, w.blind.Close(ctx))
	check(t, other.blind.Close(ctx))
	execute(t, connect(t, s.URL), "DROP DATABASE "+w.blind.Config().Database)
	if now := stored(); now != empty {
		t.Fatalf("after DROP DATABASE storage has %s, not %s", now, empty)
	}
}

func TestDatabasesSurviveARestart(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	in := func(database string) string { return inDatabase(t, s.URL, database) }
	const databases = `SELECT datname, datdba::regrole, encoding, datcollate, datallowconn, datistemplate, datconnlimit, datacl FROM pg_database ORDER BY 1;
		SELECT defaclrole::regrole, defaclacl FROM pg_default_acl`
	psql(t, "", in("postgres"), stopOnError+`
		CREATE DATABASE "it's latin" TEMPLATE template0 ENCODING LATIN1 LOCALE 'C' CONNECTION LIMIT 4;
		CREATE DATABASE shut ALLOW_CONNECTIONS false IS_TEMPLATE true;
		CREATE DATABASE old_name;
		\c old_name
		CREATE TABLE t (x integer); INSERT INTO t VALUES (7);
		\c blindrank
		DROP SCHEMA public;
		\c postgres
		ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC;
		ALTER DATABASE old_name RENAME TO new_name;
		ALTER DATABASE new_name SET default_transaction_read_only = on;
		ALTER DATABASE blindrank RENAME TO old_name;`)
	before := psql(t, "", in("postgres"), databases)
	s.crash(t)
	sameLines(t, psql(t, "", in("postgres"), databases), before)
	if got := simple(connect(t, in("new_name")), "SELECT x, current_setting('transaction_read_only') FROM t"); fmt.Sprint(got.Rows) != `["7" "on"]` {
		t.Errorf("the renamed database gives %+v", got)
	}
	wantState(t, fails(connect(t, in("old_name")), "SELECT 'public'::regnamespace"), "3F000")
}

func TestTheCatalogDoesNotGrowWithHistory(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	w.same(t, "CREATE TABLE t (id serial); INSERT INTO t DEFAULT VALUES")
	for i := range 200 {
		w.same(t, fmt.Sprintf("COMMENT ON TABLE t IS 'version %d'", i))
	}
	if records := s.count(t, "blindrank.catalog"); records > 70 {
		t.Errorf("the catalog has %d records", records)
	}
	s.crash(t)
	w.sameDefinitions(t)
}

func TestStorageCannotRearrangeTheCatalog(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	w.same(t, "CREATE TABLE t (x integer)", "GRANT SELECT ON t TO PUBLIC", "REVOKE SELECT ON t FROM PUBLIC", "COMMENT ON TABLE t IS 'last'")
	proxy, storage := s.first("proxy"), connect(t, s.StorageURL)
	proxy.Stop()
	execute(t, storage, "CREATE TABLE genuine AS TABLE blindrank.catalog")
	const revoke = "(SELECT max(serial) - 1 FROM genuine)"
	const putBack = "DELETE FROM blindrank.catalog; INSERT INTO blindrank.catalog OVERRIDING SYSTEM VALUE TABLE genuine"
	for _, tampering := range []string{
		"DELETE FROM blindrank.catalog WHERE serial = " + revoke,
		"INSERT INTO blindrank.catalog (id, sealed) SELECT id, sealed FROM genuine WHERE serial + 1 = " + revoke,
		"UPDATE blindrank.catalog SET serial = DEFAULT WHERE serial + 1 = " + revoke,
	} {
		execute(t, storage, tampering)
		logged := len(s.log())
		proxy.Process = must(proxy.launch())(t)
		<-proxy.Exited()
		if said := s.log()[logged:]; !strings.Contains(said, sqlerr.DataCorrupted) {
			t.Errorf("after %s the proxy said %s", tampering, said)
		}
		execute(t, storage, putBack)
	}
	proxy.start(t)
	w.sameDefinitions(t)
}
