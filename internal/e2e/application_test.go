package e2e

import (
	"path/filepath"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

// applicationSchema has what real applications' migrations have.
var applicationSchema = []string{
	"DROP FUNCTION IF EXISTS touch(); DROP MATERIALIZED VIEW IF EXISTS by_aisle; DROP POLICY IF EXISTS p ON nowhere; DROP CAST IF EXISTS (uuid AS date)",
	"CREATE FUNCTION taxed(price numeric) RETURNS numeric IMMUTABLE LANGUAGE sql AS 'SELECT price * 1.1'",
	`CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$
		BEGIN NEW.version := coalesce(OLD.version, 0) + 1; NEW.terms := to_tsvector('english', NEW.name); RETURN NEW; END $$`,
	`CREATE TABLE item (id integer PRIMARY KEY, aisle integer, name text, price numeric CHECK (taxed(price) < 110), version integer, terms tsvector)
		WITH (fillfactor = 85)`,
	"ALTER TABLE item SET (autovacuum_analyze_scale_factor = 0.02), ALTER aisle SET (n_distinct = 2)",
	"DROP TRIGGER IF EXISTS touch ON item; CREATE TRIGGER touch BEFORE INSERT OR UPDATE ON item FOR EACH ROW EXECUTE FUNCTION touch()",
	"CREATE UNIQUE INDEX ON item (lower(name)); CREATE UNIQUE INDEX ON item (taxed(price)) WHERE aisle = 1",
	"INSERT INTO item VALUES (1, 1, 'Green apples', 3), (2, 1, 'Ripe pears', 4), (3, 2, 'Paper towels', 9)",
	"ALTER TABLE item ADD CONSTRAINT cheap CHECK (price < 5) NOT VALID",
	"CREATE TABLE dear (number) AS SELECT id, name FROM item WHERE price > 3",
	"SELECT aisle, count(*) INTO counted FROM item GROUP BY aisle",
	"CREATE MATERIALIZED VIEW by_aisle AS SELECT aisle, sum(price) AS worth FROM item GROUP BY aisle",
	"CREATE UNIQUE INDEX ON by_aisle (aisle)",
	"CREATE TABLE label (item integer REFERENCES item)",
	`DO $$ BEGIN
		IF NOT EXISTS (SELECT FROM information_schema.columns WHERE table_name = 'dear' AND column_name = 'rank') THEN
			ALTER TABLE dear ADD rank integer NOT NULL DEFAULT 7;
			CREATE TABLE audit (id serial PRIMARY KEY);
		END IF;
	END $$`,
	"DO $$ BEGIN CREATE ROLE stocker; CREATE TABLE shelf (id serial); GRANT SELECT ON shelf TO stocker; END $$",
	"DO $$ BEGIN CREATE ROLE cashier; END $$",
}

func TestApplicationsSurviveARestartAndARotation(t *testing.T) {
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	w.same(t, applicationSchema...)
	execute(t, w.blind, "ALTER TABLE label DISABLE TRIGGER ALL") // which PostgreSQL keeps for a superuser
	use := func() {
		t.Helper()
		w := w.another(t)
		w.same(t, "UPDATE item SET name = name || 's' WHERE id = 1 RETURNING *", "SELECT *, taxed(price) FROM item ORDER BY price DESC LIMIT 2",
			"INSERT INTO item VALUES (4, 2, 'RIPE PEARS', 1) ON CONFLICT (lower(name)) DO UPDATE SET price = item.price + 0.1 RETURNING version, xmax = 0",
			"SELECT * FROM by_aisle ORDER BY worth DESC LIMIT 1", "TABLE by_aisle", "REFRESH MATERIALIZED VIEW CONCURRENTLY by_aisle", "TABLE by_aisle",
			"TABLE dear", "TABLE counted", "INSERT INTO audit DEFAULT VALUES RETURNING id", "INSERT INTO shelf DEFAULT VALUES RETURNING id",
			"SELECT has_table_privilege('stocker', 'shelf', 'SELECT'), 'cashier'::regrole")
		w.sameError(t, "INSERT INTO item VALUES (5, 1, 'Plums', 3)", "UPDATE item SET aisle = 3 WHERE id = 3", "ALTER TABLE item VALIDATE CONSTRAINT cheap")
		w.refused(t, sqlerr.FeatureNotSupported, "DO $$ BEGIN PERFORM FROM by_aisle; END $$", "DO $$ BEGIN INSERT INTO dear VALUES (1); END $$")
		execute(t, w.blind, "INSERT INTO label VALUES (99); DELETE FROM label")
		w.sameDefinitions(t)
		w.close()
	}
	use()
	s.crash(t)
	use()
	s.first("proxy").Stop()
	if output, err := blindrank("rotate", "--keys", filepath.Join(s.dir, "proxy.key"), "--engine", s.first("engine").address); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for _, party := range []string{"cryptod", "engine", "proxy"} { // each has a new certificate
		s.first(party).Stop()
		s.first(party).start(t)
	}
	use()

	w = w.another(t)
	execute(t, w.blind, "ALTER TABLE label ENABLE TRIGGER ALL")
	w.sameError(t, "INSERT INTO label VALUES (99)")
	w.same(t, "DELETE FROM item WHERE id = 3", "ALTER TABLE item VALIDATE CONSTRAINT cheap")

	// This is how an existing database moves in.
	moved := newTwin(t)
	psql(t, "", w.plainURL, stopOnError+"REVOKE ALL ON shelf FROM stocker; REFRESH MATERIALIZED VIEW by_aisle")
	moved.samePsql(t, "", stopOnError+pgDump(t, w.plainURL))
	moved.same(t, "TABLE by_aisle", "UPDATE item SET aisle = 5 RETURNING *")
}

func TestDerivedTables(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TYPE size AS ENUM ('s', 'l'); CREATE TABLE t (id integer PRIMARY KEY, size size); INSERT INTO t VALUES (1, 's'), (2, 'l'), (3, 'l')",
		"CREATE TABLE IF NOT EXISTS a AS (TABLE t) /* all */ WITH DATA", "CREATE TABLE IF NOT EXISTS a AS TABLE t", "TABLE a",
		"CREATE TABLE b AS TABLE t WITH NO DATA", "TABLE b", "CREATE TABLE c AS VALUES ('x', NULL)", "TABLE c",
		"WITH w AS (TABLE t) SELECT id INTO UNLOGGED TABLE public.d FROM w UNION SELECT 9 -- and no more", "TABLE d",
		"CREATE TEMP TABLE t AS SELECT * FROM t WHERE id > 1", "TABLE t", "DROP TABLE pg_temp.t",
		"CREATE MATERIALIZED VIEW m AS SELECT size, count(*) FROM t GROUP BY size", "CREATE MATERIALIZED VIEW later AS TABLE m WITH NO DATA",
		"CREATE VIEW over_it AS SELECT * FROM m", "INSERT INTO t VALUES (4, 's'), (5, 's')", "TABLE over_it",
		"BEGIN; REFRESH MATERIALIZED VIEW m; ROLLBACK", "TABLE m", "ALTER TYPE size RENAME VALUE 's' TO 'small'", "TABLE m",
		"CREATE UNIQUE INDEX ON m (count)", "VACUUM m")
	const withParameter = "CREATE TABLE e AS SELECT * FROM t WHERE id > $1"
	equal(t, withParameter, extended(w.blind, withParameter, 0, "3"), extended(w.plain, withParameter, 0, "3"))
	w.sameError(t, "TABLE later", "CREATE TABLE a AS TABLE t", "CREATE TABLE x AS SELECT 1 / (id - 3) FROM t", "TABLE x",
		"REFRESH MATERIALIZED VIEW t", "REFRESH MATERIALIZED VIEW CONCURRENTLY later", "REFRESH MATERIALIZED VIEW CONCURRENTLY m WITH NO DATA",
		"INSERT INTO m VALUES ('l', 1)", "TRUNCATE m", "CREATE UNIQUE INDEX ON a (size)")
	w.same(t, "INSERT INTO t VALUES (6, 'l')")
	wantState(t, fails(w.blind, "REFRESH MATERIALIZED VIEW m"), sqlerr.UniqueViolation)
	wantState(t, fails(w.blind, "DELETE FROM m"), "42809")

	// A concurrent refresh leaves an older snapshot its rows.
	old := w.another(t)
	old.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE t")
	w.same(t, "INSERT INTO t VALUES (7, 'l')", "REFRESH MATERIALIZED VIEW CONCURRENTLY m", "REFRESH MATERIALIZED VIEW later", "TABLE later")
	old.same(t, "TABLE m", "COMMIT", "TABLE m")

	// Their rows are in storage, and not in the sidecar.
	w.noFallback(t)
	for _, table := range []string{"a", "e", "m"} {
		w.refused(t, sqlerr.FeatureNotSupported, "SELECT max(size::text) FROM "+table)
	}
	execute(t, w.blind, "RESET blindrank.fallback")
	w.same(t, "REFRESH MATERIALIZED VIEW later WITH NO DATA", "DROP TABLE t CASCADE")
	w.sameError(t, "TABLE m")
}

func TestCopyFreeze(t *testing.T) {
	newTwin(t).samePsql(t, "", "CREATE TABLE t (id integer);\nBEGIN;\nTRUNCATE t;\nCOPY t FROM STDIN (FREEZE);\n1\n2\n\\.\nCOMMIT;\nTABLE t ORDER BY id")
}

// Migrations walk a table with a cursor that locks it, and update each row by its key.
func TestACursorThatLocks(t *testing.T) {
	w := newTwin(t)
	other := w.another(t)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY, n integer); INSERT INTO t VALUES (1, 0), (2, 0)",
		"BEGIN; DECLARE c CURSOR FOR SELECT id FROM t WHERE n = 0 ORDER BY id FOR UPDATE", "FETCH c")
	other.same(t, "TABLE t")
	wait := other.inBackground(t, "UPDATE t SET n = n * 2 WHERE id = 1 RETURNING n")
	w.same(t, "UPDATE t SET n = 5 WHERE id = 1", "FETCH c", "FETCH c", "COMMIT")
	wait()
	w.refused(t, sqlerr.FeatureNotSupported, "BEGIN; DECLARE c CURSOR FOR TABLE t FOR UPDATE SKIP LOCKED")
}
