package e2e

import (
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

const everyType = `
CREATE TYPE mood AS ENUM ('sad', 'fine');
CREATE TYPE pair AS (n integer, m mood);
CREATE DOMAIN score AS integer CHECK (VALUE >= 0);
CREATE TABLE "Every ""Type""" (
	id serial PRIMARY KEY, s score DEFAULT 7, twice integer GENERATED ALWAYS AS (id * 2) STORED, "Odd; name" text,
	v varchar(5), c char(4), f4 real, f8 double precision, num numeric(10,3), b boolean, by bytea, u uuid, d date,
	tz timestamptz, iv interval, j json, jb jsonb, arr integer[], m mood, ms mood[], p pair, r int4range, ip inet, pt point);
INSERT INTO "Every ""Type""" VALUES
	(DEFAULT, 3, DEFAULT, E'é''\\\n', 'abc', 'a', 1.1, 0.1, 12.5, true, '\x00ff', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', '2020-02-29',
	 '2020-01-01 12:00+02', '1 mon 2 days', '{"a":  1}', '{"b": [1]}', '{{1,NULL},{3,4}}', 'sad', '{fine}', (1, 'sad'), '[1,5)', '::1', '(1,2)'),
	(DEFAULT, 9, DEFAULT, '', '', '', 'NaN', '-Infinity', 'NaN', false, '', NULL, 'infinity',
	 NULL, NULL, 'null', NULL, '{}', NULL, '{}', (NULL, NULL), 'empty', NULL, NULL);
INSERT INTO "Every ""Type""" DEFAULT VALUES;
INSERT INTO "Every ""Type""" (s, "Odd; name") VALUES (1, repeat('long ', 100000))`

func TestEveryTypeIsStored(t *testing.T) {
	w := newTwin(t)
	w.same(t, everyType, `TABLE "Every ""Type"""`, `SET DateStyle = 'German'; SET extra_float_digits = -3; TABLE "Every ""Type"""`)
	w.samePsql(t, "", `\copy (SELECT * FROM "Every ""Type""" ORDER BY id LIMIT 3) TO STDOUT (FORMAT csv, HEADER)`)
	w.noFallback(t)
	w.same(t, `SELECT * FROM "Every ""Type""" ORDER BY s + twice DESC, id LIMIT 3`)
	const binary = `SELECT f4, f8, num, tz, iv, jb, arr, m, r, c FROM "Every ""Type""" ORDER BY id LIMIT 3`
	equal(t, binary, extended(w.blind, binary, pgx.BinaryFormatCode), extended(w.plain, binary, pgx.BinaryFormatCode))
}

func TestBadCopyNamesItsPlaceAndStoresNothing(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY, age integer NOT NULL, twice integer GENERATED ALWAYS AS (2 * age) STORED)")
	got := w.samePsql(t, "", "\\copy t FROM STDIN (FORMAT csv)\n1,10\n2,20\n3,old\n4,40\n\\.\n")
	if !strings.Contains(got, `line 3, column age: "old"`) {
		t.Errorf("the error does not name the line and column:\n%s", got)
	}
	// Even a line that fails after several runs' worth of good ones.
	w.samePsql(t, "", `\copy t FROM PROGRAM 'seq 70000 | sed "s/$/,1/"; echo 0,' (FORMAT csv)`)
	w.same(t, "SELECT count(*) FROM t", "INSERT INTO t VALUES (70000, 1)")
	if got := psql(t, "", w.blindURL, `\copy t FROM PROGRAM 'seq 70000 | sed "s/$/,1/"' (FORMAT csv)`); !strings.Contains(got, "Key (id)=(70000) already exists") {
		t.Errorf("a duplicate of a stored key gave\n%s", got)
	}
	w.same(t, "SELECT count(*) FROM t")
	w.samePsql(t, "", `\copy t TO STDOUT`)
}

func TestConstraints(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE c (
		id bigint PRIMARY KEY, "A b" text, d date, UNIQUE ("A b", d), n numeric UNIQUE, f real UNIQUE, ch bpchar UNIQUE,
		one integer DEFAULT 1 CHECK (one > 0) NOT NULL);
		CREATE TABLE once (x integer UNIQUE NULLS NOT DISTINCT); INSERT INTO once VALUES (NULL)`,
		`INSERT INTO c VALUES (1, 'x', '2020-01-01', 1.50, 0, 'a'), (2, 'x', NULL, NULL, 'NaN', NULL) RETURNING id, one`,
		`INSERT INTO c (id, "A b") VALUES (3, 'x')`,
		`INSERT INTO c (id) SELECT id + 10 FROM c`)
	w.sameError(t,
		"INSERT INTO c (id) VALUES (4), (1)",
		"INSERT INTO c (id) VALUES (4), (4)",
		`INSERT INTO c (id, "A b", d) VALUES (4, 'x', '2020-01-01')`,
		"INSERT INTO c (id, n) VALUES (4, 1.5000)",
		"INSERT INTO c (id, f) VALUES (4, '-0')",
		"INSERT INTO c (id, f) VALUES (4, '-NaN')",
		"INSERT INTO c (id, ch) VALUES (4, 'a  ')",
		"INSERT INTO c (id, one) VALUES (4, 0)",
		"INSERT INTO c (id, one) VALUES (4, NULL)",
		"INSERT INTO once VALUES (NULL)",
		"INSERT INTO c (id) VALUES (4); SELECT 1 / 0")
	w.same(t, "TABLE c")
}

func TestConcurrentDuplicatesAdmitOne(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE k (id integer PRIMARY KEY)")
	var writers sync.WaitGroup
	for range 4 {
		conn := connect(t, w.blindURL)
		writers.Go(func() {
			for id := range 25 {
				if _, err := conn.Exec(ctx, "INSERT INTO k VALUES ($1)", id); err != nil && !sqlerr.Is(err, sqlerr.UniqueViolation) {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	execute(t, w.plain, "INSERT INTO k SELECT generate_series(0, 24)")
	w.same(t, "TABLE k")
}

func TestTransactions(t *testing.T) {
	w := newTwin(t)
	other := w.another(t)
	const top = "SELECT id FROM t ORDER BY id DESC LIMIT 10"
	w.same(t, "BEGIN", "CREATE TABLE t (id integer PRIMARY KEY)", "INSERT INTO t VALUES (0)", "ROLLBACK")
	w.sameError(t, top)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY)", "BEGIN", "SAVEPOINT a", "INSERT INTO t VALUES (1)",
		"SAVEPOINT b", "SAVEPOINT a", "INSERT INTO t VALUES (2)", top)
	other.same(t, top)
	w.sameError(t, "INSERT INTO t VALUES (1)", top)
	w.same(t, "ROLLBACK TO a", top, "INSERT INTO t VALUES (3)", "RELEASE b", "SAVEPOINT c", "DROP TABLE t", "ROLLBACK TO c",
		"COMMIT AND CHAIN", "INSERT INTO t VALUES (4)")
	w.sameError(t, "SELECT 1 / 0")
	w.same(t, "COMMIT", top, "INSERT INTO t VALUES (5); BEGIN; INSERT INTO t VALUES (6); ROLLBACK", top)

	other.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", top)
	w.same(t, "INSERT INTO t VALUES (7)")
	other.same(t, top, "SELECT sum(id) FROM t", "SELECT stddev(id) FROM t")
	other.sameError(t, "INSERT INTO t VALUES (8)")
	other.same(t, "ROLLBACK", top, "BEGIN", "DECLARE c CURSOR FOR SELECT -id FROM t ORDER BY id", "FETCH 2 FROM c", "FETCH ALL FROM c", "COMMIT")

	// The proxy's own refusal fails a transaction like any other error.
	execute(t, w.blind, "BEGIN; INSERT INTO t VALUES (9)")
	w.refused(t, sqlerr.FeatureNotSupported, "CREATE RULE r AS ON INSERT TO t DO NOTHING")
	wantState(t, fails(w.blind, "SELECT 1"), sqlerr.InFailedTransaction)
	execute(t, w.blind, "COMMIT")
	w.same(t, top, "VACUUM ANALYZE", "DROP TABLE t")
	w.sameError(t, top)
}

func TestFailsClosed(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers, "CREATE TYPE e AS ENUM ('x'); CREATE TABLE uses (v e); CREATE TEMP TABLE scratch (x integer)")
	w.refused(t, sqlerr.FeatureNotSupported,
		"DO $$ BEGIN PERFORM FROM n; END $$",
		"SELECT query_to_xml('TABLE n', true, true, '')",
		"SELECT ('SELECT to_tsvector(label) FROM n'::text).ts_stat",
		"SELECT lo_from_bytea(0, 'x')",
		"SELECT ctid FROM n",
		"CREATE TABLE kid () INHERITS (n)",
		"CREATE TABLE x (r int4range, EXCLUDE USING gist (r WITH &&))",
		"CREATE TABLE x (j tsvector PRIMARY KEY)",
		"CREATE TABLE x (r regclass[])",
		"CREATE TABLE x (LIKE scratch)",
		"ALTER TABLE n ENABLE ROW LEVEL SECURITY",
		"COPY n TO PROGRAM 'cat'",
		"SET client_encoding = 'LATIN1'",
		"SET standard_conforming_strings = off",
		"SELECT blindrank_empty('n')",
		"WITH d AS (DELETE FROM n RETURNING a) INSERT INTO scratch TABLE d",
		"CREATE UNIQUE INDEX ON n (to_tsvector('simple', label), id)",
		"CREATE TEMP TABLE x (id integer PRIMARY KEY, parent integer REFERENCES x)",
		"CREATE TABLE y (id numeric PRIMARY KEY); CREATE TABLE x (id integer REFERENCES y)",
		"CREATE TABLE x (id integer UNIQUE DEFERRABLE)",
		"DROP TYPE e CASCADE",
	)
	w.refused(t, sqlerr.StatementTooComplex, "SELECT 1"+strings.Repeat("+1", 200_000))
	w.sameError(t, "TABLE x")
	w.same(t, "TABLE n", "TABLE uses", "INSERT INTO scratch SELECT a FROM n", "SELECT count(*) FROM scratch JOIN n ON x = a")

	for _, url := range []string{"user=blindrank_sidecar", "dbname=template1", "client_encoding=LATIN1"} {
		if conn, err := pgx.Connect(ctx, w.blindURL+"?"+url); err == nil {
			_ = conn.Close(ctx)
			t.Errorf("a client got in with %s", url)
		}
	}
}

func TestSetRole(t *testing.T) {
	w := newTwin(t)
	const top = "SELECT id FROM n ORDER BY id LIMIT 1"
	w.same(t, numbers, "CREATE ROLE guest; GRANT guest TO blindrank", "SET ROLE guest")
	w.sameError(t, top, "SELECT count(*) FROM n", "INSERT INTO n (id, b) VALUES (0, 0)")
	w.same(t, "RESET ROLE; GRANT SELECT ON n TO guest; SET ROLE guest", top, "RESET ROLE; DROP TABLE n; DROP ROLE guest")
}
