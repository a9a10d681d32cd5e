package e2e

import (
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

// These tests hold a statement to its meaning once rows stand in for its tables.

func TestTablesOfOneName(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE SCHEMA shop; CREATE SCHEMA attic;
		CREATE TABLE shop.box (id integer PRIMARY KEY, size integer); INSERT INTO shop.box VALUES (1, 30), (2, 20), (3, 10), (4, 5);
		CREATE TABLE attic.box (id integer PRIMARY KEY, dust integer); INSERT INTO attic.box VALUES (2, 7), (3, 8), (9, 9);
		CREATE VIEW shop.big AS SELECT id FROM shop.box WHERE size > 15; CREATE VIEW attic.big AS SELECT id FROM attic.box WHERE dust > 7;
		CREATE VIEW pairs AS SELECT shop.box.id, dust FROM shop.box JOIN attic.box ON shop.box.id = attic.box.id`)
	database := w.blind.Config().Database
	w.same(t,
		"SELECT * FROM shop.box, attic.box",
		"SELECT attic.box.*, shop.box.size FROM shop.box JOIN attic.box USING (id) ORDER BY 3 LIMIT 1",
		"SELECT "+database+".shop.box.id FROM shop.box LEFT JOIN attic.box ON attic.box.id = shop.box.id WHERE dust IS NULL",
		"SELECT id FROM shop.box WHERE NOT EXISTS (SELECT FROM attic.box WHERE box.id = shop.box.id)",
		"SELECT box.id, (SELECT count(*) FROM attic.box WHERE box.id > shop.box.id) FROM shop.box",
		"SELECT (SELECT shop.box.id FROM (SELECT 0 AS id) box) FROM shop.box",
		"SELECT (SELECT max(shop.box.id + box.id) FROM shop.box box) FROM shop.box",
		"SELECT (SELECT shop.box.id FROM generate_series(7, 7) box (id)) FROM shop.box",
		"SELECT (WITH box AS (SELECT 0 AS id) SELECT shop.box.id + box.id FROM box) FROM shop.box",
		"SELECT (SELECT min(shop.box.id) + 0 * count(*) FROM shop.box) FROM shop.box",
		"SELECT * FROM shop.box, LATERAL (SELECT dust FROM attic.box WHERE box.id = shop.box.id) l",
		"SELECT (SELECT sum(n) FROM attic.box, (SELECT box.id AS n) s WHERE attic.box.id > shop.box.id) FROM shop.box",
		"SELECT (SELECT count(*) FROM (attic.box CROSS JOIN (SELECT) s) j WHERE j.id > box.id + 0 * shop.box.id) FROM shop.box",
		"SELECT to_json(shop.box.*), pg_typeof(attic.box.*)::text, ROW(attic.box.*) FROM shop.box, attic.box",
		"SELECT size, count(*) FROM shop.box, attic.box GROUP BY shop.box.id",
		"SELECT * FROM shop.big, attic.big WHERE shop.big.id < attic.big.id",
		"SELECT id FROM shop.big WHERE EXISTS (SELECT FROM attic.big WHERE attic.big.id = shop.big.id + 1)",
		"SELECT shop.box.id FROM shop.box, attic.box WHERE shop.box.id = attic.box.id FOR UPDATE OF box",
		"WITH box AS (SELECT 1), pg_class AS (SELECT 1) TABLE pairs")
	w.samePsql(t, "", "COPY (SELECT * FROM shop.box, attic.box ORDER BY 1, 3) TO STDOUT; COPY (SELECT box.id FROM shop.box, attic.box) TO STDOUT")
	w.sameError(t, "SELECT box.id FROM shop.box, attic.box", "SELECT attic.box.id FROM shop.box")

	w.same(t, "CREATE TEMP TABLE box (id integer); INSERT INTO box VALUES (4)",
		"SELECT size FROM shop.box, box WHERE pg_temp.box.id = shop.box.id", "DROP TABLE box")
	w.same(t,
		"UPDATE shop.box SET size = dust FROM attic.box WHERE attic.box.id = shop.box.id RETURNING shop.box.*, attic.box.id",
		"INSERT INTO attic.box SELECT box.id, shop.box.size FROM shop.box ON CONFLICT (id) DO UPDATE "+
			"SET dust = (SELECT count(*) FROM shop.box WHERE box.id < attic.box.id) WHERE box.id = 3",
		"DELETE FROM attic.box USING shop.box WHERE shop.box.id = attic.box.id AND size = 30",
		"DELETE FROM shop.box WHERE EXISTS (SELECT FROM attic.box WHERE attic.box.id = shop.box.id)",
		"TABLE shop.box", "TABLE attic.box")

	w.noFallback(t)
	w.same(t, "SELECT shop.box.id FROM shop.box JOIN attic.box ON shop.box.id = attic.box.id ORDER BY size + dust LIMIT 1")
	w.refused(t, sqlerr.FeatureNotSupported, "SELECT (SELECT box FROM attic.box WHERE attic.box.id = shop.box.id) FROM shop.box")
}

func TestMultipleAssignment(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE stock (id integer PRIMARY KEY, low integer, high integer); INSERT INTO stock VALUES (1, 0, 0), (2, 0, 0);
		CREATE TABLE price (id integer, amount integer); INSERT INTO price VALUES (1, 5), (1, 9), (2, 4); CREATE VIEW prices AS TABLE price`)
	for _, sql := range []string{
		"UPDATE stock SET (low, high) = (SELECT min(amount), max(amount) FROM price WHERE public.price.id = stock.id)",
		"UPDATE stock SET (low, high) = (SELECT count(*), count(amount) + 1 FROM price) WHERE id = 1",
		"UPDATE stock SET (low, high) = ROW((SELECT amount FROM prices ORDER BY amount LIMIT 1), DEFAULT)",
		"INSERT INTO stock VALUES (2) ON CONFLICT (id) DO UPDATE SET (low, high) = (SELECT id, amount FROM price ORDER BY amount DESC LIMIT 1)",
		"MERGE INTO stock USING (SELECT 1 AS id) s ON s.id = stock.id WHEN MATCHED THEN UPDATE SET (high, low) = (SELECT sum(id), 3 FROM prices)",
	} {
		w.same(t, sql, "TABLE stock")
	}
}

func TestWholeRowsKeepTheirType(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TYPE pair AS (x integer, y integer);
		CREATE TABLE few (id integer PRIMARY KEY, gone integer, name varchar(9) COLLATE "C"); ALTER TABLE few DROP gone; INSERT INTO few VALUES (1, 'a'), (2, NULL);
		CREATE TABLE many (id integer); INSERT INTO many SELECT generate_series(1, 4200);
		CREATE TABLE nested (p pair); INSERT INTO nested VALUES (ROW(1, 2)), (NULL);
		CREATE TABLE hollow (); INSERT INTO hollow DEFAULT VALUES;
		CREATE VIEW named (key, label) AS TABLE few; CREATE VIEW wrapped AS SELECT m AS whole FROM many m; CREATE VIEW bare AS SELECT FROM few;
		CREATE TABLE audit (was many)`)
	for _, name := range []string{"few", "many", "nested", "hollow", "named", "bare"} {
		w.same(t,
			"SELECT DISTINCT pg_typeof("+name+")::text, "+name+".pg_typeof::text FROM "+name,
			"SELECT pg_typeof(r.*)::text, count(*) FROM "+name+" r GROUP BY 1",
			"SELECT r, to_json(r)::text, r IS NULL, (r).*, ROW(r.*), r::"+name+" FROM "+name+" r",
			"SELECT r, pg_typeof(r)::text, count(*) FROM (SELECT) s LEFT JOIN "+name+" r ON false GROUP BY 1")
	}
	w.same(t,
		"INSERT INTO audit SELECT many FROM many", "SELECT sum((was).id) FROM audit", "SELECT sum((whole).id) FROM wrapped",
		"SELECT to_json(n) FROM named n (a)", "SELECT to_json(f) FROM few f (a)", "SELECT to_json(f)::text FROM few f (a) GROUP BY 1",
		"SELECT few.name, array_agg(many ORDER BY many.id)::text FROM few JOIN many ON many.id <= few.id GROUP BY few.id",
		"SELECT (few).name, (few).*, few::varchar FROM few GROUP BY id",
		"SELECT to_json(few), count(*) AS few FROM few GROUP BY id ORDER BY few, id",
		"UPDATE audit SET was = m FROM many m WHERE m.id = 2 AND (was).id = 1")
	const binary = "SELECT r, ARRAY[r] IS NULL FROM many r WHERE id < 3"
	equal(t, binary, extended(w.blind, binary, pgproto3.BinaryFormat), extended(w.plain, binary, pgproto3.BinaryFormat))
	w.same(t, "BEGIN READ ONLY", "SELECT DISTINCT pg_typeof(many)::text FROM many", "COMMIT")
	w.refused(t, sqlerr.FeatureNotSupported, "SELECT pg_typeof(few), name FROM few GROUP BY id", "SELECT pg_typeof(named) FROM named FOR UPDATE")
	w.noFallback(t)
	w.same(t, "SELECT row_to_json(named) FROM named ORDER BY key LIMIT 1")
}

func TestViewsKeepTheirOperators(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE SCHEMA extras; CREATE EXTENSION citext SCHEMA extras; CREATE DOMAIN address AS extras.citext;
		CREATE TABLE member (id integer PRIMARY KEY, mail extras.citext, other address); INSERT INTO member VALUES (1, 'Ann', 'ANN'), (2, 'bob', 'bob'), (3, 'Cy', 'di');
		CREATE TABLE invite (mail extras.citext); INSERT INTO invite VALUES ('ann'), ('bob'), ('eve')`)
	queries := map[string]string{
		"joined":   "SELECT id FROM member JOIN invite USING (mail)",
		"natural":  "SELECT mail, id FROM member NATURAL FULL JOIN invite",
		"nulled":   "SELECT NULLIF(mail, other::extras.citext), NULLIF(mail, 'ANN') AS literal FROM member",
		"cased":    "SELECT id, CASE mail WHEN other THEN 1 WHEN 'CY' THEN 2 END FROM member",
		"distinct": "SELECT id FROM member WHERE mail IS DISTINCT FROM other",
		"rows":     "SELECT id FROM member WHERE (mail, id) > ('ann', 1) OR (id, mail) < (1, 'ann')",
		"listed":   "SELECT id FROM member WHERE (mail, 1) IN (SELECT mail, 1 FROM invite) AND (1, mail) IN (SELECT 1, mail FROM invite)",
		"single":   "SELECT id FROM member WHERE (mail, id) = (SELECT min(mail), 1 FROM invite)",
		"plain":    "SELECT id FROM member WHERE mail = other OR mail IN ('CY', 'x') OR mail IN (TABLE invite)",
	}
	paths := map[string]string{"with": "public, extras", "without": "public"}
	for made, path := range paths {
		w.same(t, "SET search_path = "+path)
		for name, sql := range queries {
			w.same(t, "CREATE VIEW "+name+"_"+made+" AS "+sql)
		}
	}
	w.same(t, "SET search_path = public, extras", `CREATE VIEW layered AS
		SELECT j.id, current_schemas(false)::text, '$q$' AS "'" FROM joined_without j JOIN member USING (id) WHERE NULLIF(mail, 'BOB') IS NULL`)
	for _, path := range paths {
		w.same(t, "SET search_path = "+path, "TABLE layered", "SELECT mail = 'ANN', pg_typeof(v)::text FROM natural_with v", "SHOW search_path")
		for name := range queries {
			w.same(t, "TABLE "+name+"_with", "TABLE "+name+"_without")
		}
	}
	w.same(t, "RESET search_path", "BEGIN READ ONLY", "SELECT * FROM joined_with, member m WHERE m.id = 2", "COMMIT")

	w.same(t, "CREATE VIEW mixed AS SELECT id FROM member JOIN invite USING (mail) WHERE other OPERATOR(extras.=) 'BOB'", "TABLE member")
	w.refused(t, sqlerr.FeatureNotSupported, "TABLE mixed", "TABLE joined_with FOR UPDATE")

	// A view that the session reads rightly is still narrowed.
	w.same(t, "SET search_path = public, extras", "CREATE VIEW twice AS SELECT id, a.mail FROM member a JOIN member b USING (id)")
	w.noFallback(t)
	w.same(t, "SELECT * FROM twice ORDER BY id LIMIT 1")
}

func TestViewsKeepTheirLiteralsAndNames(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE log (id integer PRIMARY KEY, day date, note text); INSERT INTO log VALUES (1, '2024-02-10', NULL), (2, '2024-10-02', 'NULL');
		CREATE VIEW literals AS SELECT id, note = NULL AS unknown, '{a,NULL}'::text[] AS list, 'a<b/>'::xml::text AS part, '1.50'::money::numeric AS cost,
			extract(epoch FROM '-1 day 2 hours'::interval) AS span, 0.1::float8 + '0.30000000000000004'::float8 = 0.4 AS sum, '\x00ff'::bytea AS bytes
			FROM log WHERE day < '2024-03-04' OR note = ANY ('{NULL}');
		CREATE VIEW catalogued AS SELECT id, relname, note::text FROM log, pg_class WHERE oid = 1259`)
	for _, setting := range []string{
		"array_nulls = off", "transform_null_equals = on", "xmloption = document", "DateStyle = 'SQL, DMY'", "IntervalStyle = sql_standard",
		"extra_float_digits = -5", "bytea_output = escape", "quote_all_identifiers = on", "lc_monetary = 'C'",
	} {
		w.same(t, "SET "+setting, "TABLE literals", "SELECT id FROM literals ORDER BY id DESC LIMIT 1", "RESET ALL")
	}
	w.same(t, "WITH pg_class AS (SELECT 1259 AS oid, 'mine' AS relname) TABLE catalogued",
		"CREATE TEMP TABLE pg_class (oid oid, relname name); CREATE TEMP TABLE money ()", "TABLE catalogued", "TABLE literals", "DISCARD TEMP")

	w.same(t, `CREATE VIEW unnamed AS SELECT id + 1, day FROM log ORDER BY note; CREATE VIEW united AS SELECT id AS a, 0 - id AS b FROM log UNION SELECT 5, 5 ORDER BY a LIMIT 2;
		CREATE VIEW listed (a, b) AS VALUES ((SELECT max(id) FROM log), 2); CREATE VIEW deep AS SELECT s.* FROM (SELECT id, day FROM log) s JOIN united ON a = id;
		ALTER VIEW united RENAME a TO c; ALTER VIEW united RENAME b TO a; ALTER VIEW listed RENAME a TO z;
		ALTER TABLE log RENAME id TO key; ALTER TABLE log RENAME day TO id; ALTER TABLE log ADD c integer`,
		`SELECT "?column?", day FROM unnamed`, "SELECT c, a FROM united", "SELECT z, b FROM listed", "SELECT id, day FROM deep", "SELECT to_json(u) FROM united u")

	for _, marks := range []string{"TO 'y' DEFAULT 'n'", "", "TO 1 DEFAULT 0", "TO date '2024-01-01' DEFAULT NULL", "TO ' DEFAULT ''a''::text USING ' DEFAULT 'it''s'"} {
		w.same(t, `CREATE VIEW walk AS WITH RECURSIVE r (n) AS (SELECT key FROM log UNION ALL SELECT n FROM r) CYCLE n SET seen `+marks+
			` USING trail SELECT n, seen, 1 AS " TO 'y'::text DEFAULT " FROM r LIMIT 4`, "TABLE walk",
			"SET quote_all_identifiers = on", "TABLE walk", "RESET ALL", "DROP VIEW walk")
	}
	w.refused(t, sqlerr.FeatureNotSupported,
		"CREATE VIEW walk AS WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL TABLE r) CYCLE n SET seen TO interval '1' day DEFAULT interval '2' day USING trail TABLE r")
}

func TestViewsReplacedAfterTheSnapshot(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (a integer); INSERT INTO t VALUES (1); CREATE VIEW v AS SELECT a FROM t",
		"BEGIN; CREATE OR REPLACE VIEW v AS SELECT 0 AS a; ROLLBACK", "BEGIN ISOLATION LEVEL REPEATABLE READ", "TABLE v", "COMMIT",
		"BEGIN ISOLATION LEVEL REPEATABLE READ", "TABLE t")
	w.another(t).same(t, "CREATE OR REPLACE VIEW v AS SELECT a + 1 AS a FROM t")
	w.refused(t, sqlerr.SerializationFailure, "TABLE v")
}

func TestLookUpsNoticeEverySetting(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE SCHEMA east; CREATE TABLE east.city (id integer PRIMARY KEY, name text); INSERT INTO east.city VALUES (1, 'Lviv');
		CREATE SCHEMA west; CREATE TABLE west.city (id integer PRIMARY KEY, name text); INSERT INTO west.city VALUES (1, 'Cork');
		CREATE VIEW go_east AS SELECT set_config('search_path', 'east', false);
		CREATE TEMP TABLE trip (path text DEFAULT set_config('search_path', 'east', false))`)
	const lookUp = "SELECT name FROM city WHERE id = 1"
	notices := func(change string) {
		w.same(t, "SET search_path = west", lookUp, lookUp, lookUp)
		equal(t, change, extended(w.blind, change, pgproto3.TextFormat), extended(w.plain, change, pgproto3.TextFormat))
		w.same(t, lookUp, lookUp)
	}
	notices("TABLE public.go_east")
	notices("INSERT INTO trip DEFAULT VALUES")
	notices("UPDATE pg_settings SET setting = 'east' WHERE name = 'search_path'")
	w.same(t, "CREATE DOMAIN public.eastward AS integer CHECK (set_config('search_path', 'east', false) <> '')")
	notices("SELECT 1::public.eastward")
	notices("SELECT 1::public.eastward FROM city WHERE id = 1")
}

func TestCopyIsCheckedAgainstItsTable(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE box (side integer, area integer GENERATED ALWAYS AS (side * side) STORED); INSERT INTO box VALUES (3);
		CREATE TABLE fixed (one integer GENERATED ALWAYS AS (1) STORED); INSERT INTO fixed DEFAULT VALUES`)
	w.sameError(t, "COPY box (area) TO STDOUT", "COPY box (depth) TO STDOUT", "COPY box TO STDOUT (FORMAT csv, FORCE_QUOTE (area))")
	w.samePsql(t, "", "COPY box TO STDOUT (HEADER); COPY fixed TO STDOUT; COPY (SELECT depth FROM box) TO STDOUT;")
	for _, options := range []string{"(FREEZE)", "(freeze on, FORMAT csv)", "WITH FREEZE"} {
		w.samePsql(t, "", "BEGIN; TRUNCATE box;\nCOPY box FROM STDIN "+options+";\n4\n\\.\nCOMMIT; TABLE box;")
	}
	w.samePsql(t, "", "COPY box FROM STDIN (FREEZE false);\n5\n\\.\nSELECT * FROM box ORDER BY 1;")
	wantState(t, fails(w.blind, "COPY box FROM STDIN (FREEZE)"), sqlerr.NotInPrerequisiteState)
}

func TestRareStatementsWorkOrAreRefused(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (a integer PRIMARY KEY); INSERT INTO t VALUES (1)",
		"REINDEX TABLE CONCURRENTLY t", "REINDEX (CONCURRENTLY) INDEX t_pkey", "REINDEX SCHEMA CONCURRENTLY public", "SELECT * FROM t WHERE a = 1", "BEGIN")
	w.sameError(t, "REINDEX TABLE CONCURRENTLY t")
	w.same(t, "ROLLBACK", "BEGIN; DECLARE c CURSOR FOR TABLE t; FETCH c")
	w.refused(t, sqlerr.FeatureNotSupported, "UPDATE t SET a = 2 WHERE CURRENT OF c")
	w.same(t, "ROLLBACK", "SET default_transaction_read_only = on", "TABLE t")
	w.sameError(t, "DELETE FROM t WHERE a = 1", "UPDATE t SET a = 2", "INSERT INTO t VALUES (2)", "TABLE t FOR SHARE", "COPY t FROM STDIN",
		"WITH gone AS (DELETE FROM t RETURNING a) TABLE gone", "EXPLAIN ANALYZE DELETE FROM t")
	execute(t, w.blind, "EXPLAIN DELETE FROM t; EXPLAIN SELECT FROM t WHERE a = 1 FOR UPDATE OF t")
}
