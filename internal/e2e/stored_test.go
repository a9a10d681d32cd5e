package e2e

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

func TestDDLSeesTheLatestRows(t *testing.T) {
	stories(t, `CREATE TABLE item (id integer, n integer); INSERT INTO item VALUES (1, 1), (2, 2); CREATE TABLE spare (n integer)`, map[string]string{
		"after waiting for a writer": `
			b: SET default_transaction_isolation = 'serializable'
			a: BEGIN; INSERT INTO item VALUES (3, NULL)
			b& ALTER TABLE item ADD note text DEFAULT 'none', DROP id
			a: COMMIT
			b<
			a: BEGIN; INSERT INTO item VALUES (-1)
			b& ALTER TABLE item ADD CHECK (n > 0)
			a: COMMIT
			b<
			a: TABLE item`,
		"with its own writes, late in a snapshot": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; CREATE TABLE mine (n integer)
			a: INSERT INTO item VALUES (5, 5); SAVEPOINT s; DELETE FROM item WHERE id = 2; ROLLBACK TO s; UPDATE item SET n = 0 WHERE id = 1
			b: INSERT INTO item VALUES (3, 2), (4, 4); DELETE FROM item WHERE id = 4; INSERT INTO spare VALUES (1)
			a: SAVEPOINT s; CREATE UNIQUE INDEX ON item (n)
			a: ROLLBACK TO s; ALTER TABLE item ADD PRIMARY KEY (id); ALTER TABLE item ALTER n TYPE text; TRUNCATE spare
			a: COMMIT
			b: SELECT *, (SELECT count(*) FROM spare) FROM item
			b: INSERT INTO item VALUES (3)`,
		"after another's DDL": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; ALTER TABLE spare ADD m integer
			b: CREATE TYPE tone AS ENUM ('low'); ALTER TABLE item ADD tone tone DEFAULT 'low'
			a: ALTER TYPE tone RENAME VALUE 'low' TO 'deep'; ALTER TABLE item ADD last integer DEFAULT 9
			a: ALTER TABLE item RENAME TO thing; INSERT INTO thing VALUES (3); ALTER TABLE thing RENAME TO item
			a: COMMIT
			b: TABLE item`,
	})
}

func TestOldSnapshotsReadAlteredTables(t *testing.T) {
	stories(t, `CREATE TABLE item (id integer PRIMARY KEY, n integer, old text); INSERT INTO item VALUES (1, 1), (2, 2); CREATE TABLE spare (n integer)`, map[string]string{
		"columns and keys": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE spare
			b: UPDATE item SET n = 7 WHERE id = 1; ALTER TABLE item ADD note text DEFAULT 'none', ADD blank date
			b: INSERT INTO item VALUES (3, 3); ALTER TABLE item DROP old, ADD UNIQUE (n), ALTER note SET DEFAULT 'own'
			b: SELECT pg_sleep(0.6)
			a: TABLE item
			a: INSERT INTO item VALUES (4, 4)
			a: SELECT * FROM item WHERE n IN (1, 4)
			a: SELECT count(*), max(n) FROM item
			a: SAVEPOINT s; DELETE FROM item WHERE id = 1
			a: ROLLBACK TO s; COMMIT; TABLE item`,
		"a row from before a constraint": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE spare
			b: UPDATE item SET n = 7 WHERE id = 1; ALTER TABLE item ADD CHECK (n > 1)
			a: TABLE item
			a: DELETE FROM item WHERE id = 1`,
		"its own change": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; DELETE FROM item WHERE id = 2
			b: INSERT INTO item VALUES (3, 3); UPDATE item SET n = 7 WHERE id = 1
			a: ALTER TABLE item ADD note text DEFAULT 'none'; ALTER TABLE item DROP old; INSERT INTO item VALUES (4)
			a: TABLE item
			a: COMMIT; TABLE item`,
		"PostgreSQL's own rewrites": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE spare
			b: ALTER TABLE item ALTER n TYPE bigint
			a: TABLE item
			a: COMMIT; BEGIN ISOLATION LEVEL REPEATABLE READ; TABLE spare
			b: TRUNCATE item; INSERT INTO item VALUES (5)
			a: TABLE item`,
	})
}

func TestStoredRowsStayReadable(t *testing.T) {
	stories(t, "SELECT", map[string]string{
		"checks that have lapsed": `
			a: SET app.day = 1; CREATE DOMAIN soon AS integer NOT NULL CHECK (VALUE >= current_setting('app.day')::integer)
			a: CREATE DOMAIN sooner AS soon CHECK (VALUE < 9)
			a: CREATE TABLE slot (id integer PRIMARY KEY, day integer CHECK (day >= current_setting('app.day')::integer), CHECK (id > 0))
			a: CREATE TABLE task (due sooner UNIQUE, slot integer REFERENCES slot ON UPDATE CASCADE, who text CHECK (who = current_user))
			a: INSERT INTO slot VALUES (1, 1), (2, 1), (3, 1); INSERT INTO task VALUES (1, 1, current_user), (2, NULL, current_user)
			a: SET app.day = 5
			a: SELECT *, pg_typeof(due) FROM task
			a: SELECT slot FROM task WHERE due = 1
			a: BEGIN READ ONLY; SELECT due FROM task ORDER BY due LIMIT 1
			a: COMMIT; SELECT * FROM task, slot FOR UPDATE
			a: DELETE FROM slot WHERE id = 2
			a: UPDATE slot SET id = 4 WHERE id = 3
			a: UPDATE slot SET id = 4, day = 6 WHERE id = 1
			a: UPDATE task SET due = 2 WHERE due = 1
			a: INSERT INTO task SELECT due FROM task
			a: ALTER TABLE task ADD note text; ALTER TABLE slot ADD note text
			a: INSERT INTO slot VALUES (9, 1)
			a: INSERT INTO task VALUES (3)
			a: DELETE FROM task RETURNING *`,
		"indexes that a row would fail": `
			a: CREATE TABLE ratio (n integer, words text)
			a: INSERT INTO ratio SELECT 0, string_agg(md5(i::text), '') FROM generate_series(1, 200) i
			a: CREATE INDEX ON ratio ((10 / n))
			a: CREATE INDEX ON ratio (n) WHERE 1 / n > 0
			a: CREATE INDEX long ON ratio (words)
			a: CREATE INDEX ON ratio (length(words))
			a: DELETE FROM ratio RETURNING n`,
		"row types that change": `
			a: CREATE TABLE spot (x integer, y integer); CREATE VIEW label AS SELECT 'a'::text AS name; CREATE TYPE route AS (stops spot[])
			a: CREATE TABLE trip (start spot, route route, label label); INSERT INTO trip VALUES ((1, 2), ROW(ARRAY[(3, 4)::spot]), ROW('x'))
			a: ALTER TABLE spot DROP y, ADD z integer
			a: TABLE trip
			a: ALTER TABLE spot ADD name text; CREATE OR REPLACE VIEW label AS SELECT 'a'::text AS name, 1 AS size
			a: TABLE trip
			a: ALTER TABLE trip DROP start`,
		"an open cursor": `
			a: CREATE TABLE line (n integer); INSERT INTO line VALUES (1), (1)
			a: BEGIN; DECLARE c CURSOR FOR TABLE line; FETCH c; SAVEPOINT s; ALTER TABLE line ADD m integer
			a: ROLLBACK TO s; TRUNCATE line
			a: ROLLBACK TO s; DROP TABLE line
			a: ROLLBACK TO s; FETCH c
			a: CLOSE c; ALTER TABLE line ADD m integer; COMMIT`,
		"a temporary type of the same name": `
			a: CREATE TABLE word (spelling text); INSERT INTO word VALUES ('a'); CREATE TEMP TABLE text ()
			a: SELECT spelling, count(*) FROM word GROUP BY 1`,
		"labels in an array": `
			a: CREATE TYPE tone AS ENUM ('low', 'high'); CREATE DOMAIN tones AS tone[]; CREATE TABLE tune (notes tones); INSERT INTO tune VALUES ('{low}')
			a: ALTER TYPE tone RENAME VALUE 'low' TO 'deep'
			a: TABLE tune`,
	})

	w := newTwin(t)
	w.same(t, `CREATE DOMAIN needed AS integer NOT NULL; CREATE DOMAIN future AS date CHECK (VALUE > current_date); CREATE TYPE tone AS ENUM ('low');
		CREATE TYPE note AS (tone tone, beats integer); CREATE TABLE odd (list needed[], vector int2vector, note note, search tsquery);
		INSERT INTO odd SELECT '{1}', '1 2', '(low,1)' FROM generate_series(1, 5000);
		CREATE TABLE long (n needed, words text); INSERT INTO long VALUES (1, repeat('a', 20000))`)
	w.refused(t, sqlerr.FeatureNotSupported, "UPDATE odd SET list[3] = 1", "INSERT INTO odd (vector) VALUES ('')",
		"ALTER TABLE odd ADD more int2vector DEFAULT ''", "ALTER TABLE odd ADD dates future[]", "DROP TYPE tone CASCADE",
		"UPDATE odd SET search = ''", "UPDATE long SET n = (SELECT n FROM long WHERE false)", "ALTER TABLE long ALTER words SET STORAGE PLAIN")
	w.same(t, "SELECT DISTINCT list, vector::text, note FROM odd", "DELETE FROM odd", "ALTER TABLE long ALTER words SET STORAGE EXTERNAL", "DELETE FROM long")

	// A label is renamed while a table that has it is still uncommitted.
	other := connect(t, w.blindURL)
	execute(t, other, "BEGIN; CREATE TABLE song (tone tone); INSERT INTO song VALUES ('low')")
	wantState(t, fails(w.blind, "SET LOCAL lock_timeout = 50; ALTER TYPE tone RENAME VALUE 'low' TO 'deep'"), sqlerr.LockNotAvailable)
	execute(t, other, "COMMIT")
	execute(t, w.plain, "CREATE TABLE song (tone tone); INSERT INTO song VALUES ('low')")
	w.same(t, "ALTER TYPE tone RENAME VALUE 'low' TO 'deep'", "TABLE song")
}

func TestChainOutsideABlock(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE item (n integer)")
	w.sameError(t, "INSERT INTO item VALUES (1); COMMIT AND CHAIN", "INSERT INTO item VALUES (2); ROLLBACK AND CHAIN", "RELEASE s")
	w.same(t, "BEGIN; INSERT INTO item VALUES (3); COMMIT AND CHAIN", "INSERT INTO item VALUES (4); ROLLBACK", "TABLE item")
}

// rowsTable returns the name of storage's one table of rows, once any former one is gone.
func rowsTable(t *testing.T, storage *pgx.Conn) string {
	var names []string
	eventually(t, func() error {
		rows, _ := storage.Query(ctx, `SELECT oid::regclass::text FROM pg_class WHERE relname LIKE 'rows\_%' AND relkind = 'r'`)
		names = must(pgx.CollectRows(rows, pgx.RowTo[string]))(t)
		if len(names) != 1 {
			return fmt.Errorf("storage has the tables %v", names)
		}
		return nil
	})
	return names[0]
}

func TestStorageCannotServeAnOldLayout(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w, storage := d.twin(t), connect(t, d.StorageURL)
	w.same(t, "CREATE TABLE pay (salary integer, bonus integer); INSERT INTO pay VALUES (100, 5)")
	execute(t, storage, "CREATE TABLE old_rows AS TABLE "+rowsTable(t, storage)+"; CREATE TABLE old_runs AS TABLE blindrank.runs")
	w.same(t, "ALTER TABLE pay DROP salary, ADD tax serial", "TABLE pay")

	execute(t, storage, "INSERT INTO "+rowsTable(t, storage)+` TABLE old_rows;
		UPDATE blindrank.runs SET (id, sealed) = (SELECT id, sealed FROM old_runs)`)
	w.same(t, "TABLE pay", "INSERT INTO pay VALUES (1, 2)") // the proxy knows the true runs, until it writes
	wantState(t, fails(w.blind, "TABLE pay"), sqlerr.DataCorrupted)
}

func TestAFailedCompactionIsReported(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w, storage := d.twin(t), connect(t, d.StorageURL)
	w.same(t, "CREATE TABLE diary (n integer); INSERT INTO diary VALUES (0)")
	execute(t, storage, "UPDATE "+rowsTable(t, storage)+" SET sealed = sha512(sealed)")
	for range 40 {
		execute(t, w.blind, "INSERT INTO diary VALUES (1)")
	}
	proxy := d.monitored("proxy")
	eventually(t, func() error {
		if proxy.metric(t, "blindrank_proxy_compaction_failures_total") == 0 || !strings.Contains(d.log(), sqlerr.DataCorrupted) {
			return errors.New("no failure is counted and logged")
		}
		return nil
	})
	wantState(t, fails(w.blind, "VACUUM diary"), sqlerr.DataCorrupted)
}

// monitored returns a daemon as far as its metrics go.
func (d *deployment) monitored(party string) *member {
	return &member{http: strings.TrimPrefix(d.HTTP[party], "http://")}
}
