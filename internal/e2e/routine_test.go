package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
)

// hearing opens another session on each side, and returns what compares the notices that they have had.
func (w *twin) hearing(t *testing.T) (_ *twin, sameNotices func(want int)) {
	var heard [2][]string
	open := func(side int, url string) *pgx.Conn {
		config := must(pgx.ParseConfig(url))(t)
		config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { heard[side] = append(heard[side], n.Message) }
		conn := must(pgx.ConnectConfig(ctx, config))(t)
		t.Cleanup(func() { _ = conn.Close(ctx) })
		return conn
	}
	return &twin{open(0, w.blindURL), open(1, w.plainURL), w.blindURL, w.plainURL}, func(want int) {
		t.Helper()
		slices.Sort(heard[0])
		slices.Sort(heard[1])
		if !slices.Equal(heard[0], heard[1]) || len(heard[0]) != want {
			t.Fatalf("heard %q, and on PostgreSQL %q; want %d", heard[0], heard[1], want)
		}
		heard = [2][]string{}
	}
}

func TestNoFunctionReachesATable(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY); INSERT INTO t VALUES (1), (2); CREATE TABLE u (id integer); INSERT INTO u VALUES (1);
		CREATE VIEW v AS TABLE t; CREATE MATERIALIZED VIEW m AS TABLE t; CREATE TABLE bare (); PREPARE prepared AS TABLE t`)
	for _, statement := range []string{
		"PERFORM FROM t", "PERFORM FROM v", "PERFORM FROM m", "PERFORM FROM bare", "PERFORM max(id) FROM ONLY t", "PERFORM FROM t WHERE ctid = '(0,1)'",
		"IF EXISTS (TABLE t) THEN END IF", "EXECUTE 'TABLE ' || chr(116)", "EXECUTE 'EXECUTE prepared'", "EXECUTE 'EXPLAIN TABLE t'",
		"DECLARE c CURSOR FOR TABLE t; BEGIN OPEN c; END", "DECLARE r record; BEGIN FOR r IN EXECUTE 'TABLE v' LOOP END LOOP; END",
		"EXECUTE 'DECLARE held CURSOR WITH HOLD FOR TABLE t'", "DECLARE n bigint := (SELECT count(*) FROM t); BEGIN END",
		"INSERT INTO t VALUES (3)", "INSERT INTO v VALUES (3)", "INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING", "UPDATE t SET id = 9", "DELETE FROM v",
		"MERGE INTO t USING (SELECT 1) AS s ON false WHEN NOT MATCHED THEN DO NOTHING", "TRUNCATE t", "REFRESH MATERIALIZED VIEW m",
		"CREATE TEMP TABLE copied AS TABLE t", "CREATE TABLE made (id integer); INSERT INTO made VALUES (1)",
		"PERFORM query_to_xml('TABLE t', true, true, '')", "PERFORM table_to_xml('t', true, true, '')", "PERFORM ts_stat('SELECT to_tsvector(id::text) FROM t')",
		"SET client_min_messages = error; PERFORM FROM t", "PERFORM blindrank_rows(NULL::t, 'public', 'TABLE t')", "PERFORM blindrank_lock('t', 'SHARE')",
		"PERFORM blindrank_mute_triggers(true)", "CREATE RULE r AS ON INSERT TO t DO INSTEAD NOTHING", "CREATE TABLE heir () INHERITS (t)",
	} {
		w.refused(t, sqlerr.FeatureNotSupported, "DO $do$ BEGIN "+statement+"; END $do$",
			"DO $do$ BEGIN "+statement+"; EXCEPTION WHEN OTHERS OR query_canceled THEN NULL; END $do$")
	}

	w.same(t, `CREATE FUNCTION counts() RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM t';
		CREATE FUNCTION atomic() RETURNS bigint RETURN (SELECT count(*) FROM v);
		CREATE FUNCTION inlined() RETURNS SETOF t STABLE LANGUAGE sql AS 'TABLE t';
		CREATE FUNCTION as_xml() RETURNS xml LANGUAGE sql AS $$ SELECT query_to_xml('TABLE t', true, true, '') $$;
		CREATE FUNCTION definer() RETURNS bigint SECURITY DEFINER LANGUAGE sql AS 'SELECT count(*) FROM t';
		CREATE FUNCTION swallows(integer DEFAULT 0) RETURNS bigint IMMUTABLE LANGUAGE plpgsql AS
			'BEGIN RETURN (SELECT count(*) FROM public.t); EXCEPTION WHEN OTHERS THEN RETURN 0; END';
		CREATE FUNCTION step(bigint, integer) RETURNS bigint LANGUAGE sql AS 'SELECT swallows($2)';
		CREATE AGGREGATE peeking(integer) (sfunc = step, stype = bigint);
		CREATE PROCEDURE clears() LANGUAGE sql AS 'DELETE FROM t';
		CREATE FUNCTION logs() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO t VALUES (7); RETURN NULL; END';
		CREATE FUNCTION looks() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM u; RETURN OLD; END';
		CREATE VIEW through AS SELECT counts(); CREATE DOMAIN probing AS integer CHECK (swallows(VALUE) >= 0);
		CREATE TABLE defaulted (n bigint DEFAULT counts(), checked integer CHECK (checked IS NULL OR swallows(checked) >= 0));
		CREATE TRIGGER logs AFTER INSERT ON u FOR EACH ROW EXECUTE FUNCTION logs();
		CREATE TRIGGER looks BEFORE DELETE ON u FOR EACH ROW EXECUTE FUNCTION looks(); ALTER FUNCTION inlined RESET ALL`)
	execute(t, w.blind, "CREATE FUNCTION helper() RETURNS void LANGUAGE sql AS $$ SELECT blindrank_lock('t', 'SHARE') $$")
	w.refused(t, sqlerr.FeatureNotSupported, "SELECT counts()", "SELECT atomic()", "SELECT * FROM inlined()", "SELECT as_xml()", "SELECT definer()",
		"SELECT swallows()", "SELECT peeking(id) FROM u", "CALL clears()", "TABLE through", "SELECT 1::probing", "SELECT helper()",
		"SELECT * FROM t WHERE id = swallows(id) + 1", "SELECT * FROM t WHERE id = counts()", "SELECT id FROM t ORDER BY id LIMIT counts()",
		"UPDATE t SET id = id + 10 + swallows(id)", "UPDATE t SET id = t.id + 10 FROM inlined()", "COPY (SELECT swallows(id) FROM u) TO STDOUT",
		"INSERT INTO defaulted DEFAULT VALUES", "INSERT INTO defaulted VALUES (1, 1)", "INSERT INTO u VALUES (2)", "DELETE FROM u",
		"CREATE INDEX ON u (swallows(id))", "ALTER TABLE u ADD CHECK (swallows(id) = 0)", "ALTER TABLE u ADD n bigint DEFAULT counts()",
		"CREATE TABLE derived AS SELECT swallows(id) FROM u", "DECLARE held CURSOR WITH HOLD FOR SELECT swallows(i) FROM generate_series(1, 2) i",
		"CREATE AGGREGATE sly(text) (sfunc = textcat, stype = text, finalfunc = ts_stat)")
	w.sameError(t, "FETCH held", "TABLE made", "TABLE derived")
	w.same(t, "TABLE t", "TABLE u", "TABLE m", "TABLE defaulted")
	if fails(w.blind, "DROP TRIGGER blindrank_guard ON t") == nil {
		t.Error("a table's owner can drop its guard")
	}
	wantState(t, fails(w.blind, "DO $$ BEGIN PERFORM lo_create(0); END $$"), sqlerr.InsufficientPrivilege)
	wantState(t, fails(w.blind, `DO $$ BEGIN GRANT pg_execute_server_program TO CURRENT_USER; COPY (SELECT) TO PROGRAM 'true'; END $$`),
		sqlerr.InsufficientPrivilege)
}

// A spool has whole rows, of which a role may have a right to only some columns.
func TestNoFunctionReadsASpool(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE staff (id integer PRIMARY KEY, pay integer); INSERT INTO staff VALUES (1, 500);
		CREATE ROLE doorman LOGIN PASSWORD 'doorman'; GRANT SELECT (id) ON staff TO doorman`)
	doorman := w.as(t, "doorman")
	const spools = "SELECT id::text FROM staff GROUP BY staff.id"
	const spool = "SELECT oid::regclass FROM pg_class WHERE relname ~ '^blindrank_spool_' AND relkind = 'r' AND has_table_privilege(oid, 'SELECT')"
	tries := func(statement string) string {
		return fmt.Sprintf("%s; DO $$ BEGIN EXECUTE format('%s', (%s)); END $$", spools, statement, spool)
	}
	doorman.refused(t, sqlerr.FeatureNotSupported, tries("TABLE %s"), tries("ALTER TABLE %s ADD CHECK (id > 0)"),
		tries("INSERT INTO %s VALUES (1) ON CONFLICT (id) DO UPDATE SET id = 1 RETURNING *"), "BEGIN READ ONLY; "+tries("TABLE %s"))
}

func TestFunctionsRun(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY, n integer); INSERT INTO t SELECT i, i * 7 % 10 - 5 FROM generate_series(1, 9) i;
		CREATE FUNCTION twice(t) RETURNS integer IMMUTABLE RETURN $1.n * 2; CREATE FUNCTION three() RETURNS integer STABLE RETURN 3;
		CREATE PROCEDURE next(INOUT n integer) LANGUAGE plpgsql AS 'BEGIN n := n + 1; END';
		CREATE FUNCTION tallies() RETURNS bigint LANGUAGE plpgsql AS $$
			BEGIN CREATE TEMP TABLE IF NOT EXISTS tally (n integer); INSERT INTO tally VALUES (1); RETURN (SELECT count(*) FROM tally); END $$;
		CREATE FUNCTION zoned() RETURNS text RETURN set_config('TimeZone', 'Asia/Tokyo', false)`,
		"SELECT id, t.twice FROM t ORDER BY n DESC LIMIT 3", "SELECT * FROM t WHERE id = three()", "CALL next(4)", "SELECT tallies()", "SELECT tallies()",
		"SELECT zoned()", "SHOW TimeZone", "BEGIN READ ONLY; DO $$ BEGIN PERFORM 1; END $$; COMMIT")
	equal(t, "CALL", extended(w.blind, "CALL next($1)", 0, "8"), extended(w.plain, "CALL next($1)", 0, "8"))
	w.sameError(t, "DO $$ BEGIN RAISE 'no' USING DETAIL = 'really'; END $$")
	w.refused(t, sqlerr.FeatureNotSupported, "SELECT tallies() FROM t")

	// These take the place of PostgreSQL's own, whose meaning the planner knows.
	w.same(t, `CREATE AGGREGATE count(*) (sfunc = int8inc, stype = bigint, initcond = 100);
		CREATE AGGREGATE sum(integer) (sfunc = int4mul, stype = integer); CREATE AGGREGATE min(integer) (sfunc = int4larger, stype = integer);
		CREATE FUNCTION abs(integer) RETURNS integer IMMUTABLE RETURN -$1; SET search_path = public, pg_catalog`,
		"SELECT count(*) FROM t", "SELECT sum(id) FROM t", "SELECT min(n) FROM t", "SELECT id FROM t ORDER BY abs(n) LIMIT 2")
}

func TestTriggersFireOnce(t *testing.T) {
	w, sameNotices := newTwin(t).hearing(t)
	w.same(t, `CREATE TABLE parent (id integer PRIMARY KEY, name text UNIQUE); CREATE TABLE child (id integer REFERENCES parent ON UPDATE CASCADE ON DELETE CASCADE);
		CREATE FUNCTION says() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			RAISE NOTICE '% % % % %', TG_WHEN, TG_OP, TG_TABLE_NAME, OLD, NEW;
			RETURN CASE WHEN TG_LEVEL = 'ROW' AND coalesce(NEW, OLD)::text !~ '13' THEN coalesce(NEW, OLD) END;
		END $$;
		CREATE TRIGGER a BEFORE INSERT OR UPDATE OR DELETE ON parent FOR EACH ROW EXECUTE FUNCTION says();
		CREATE TRIGGER b AFTER INSERT OR UPDATE OR DELETE OR TRUNCATE ON parent EXECUTE FUNCTION says();
		CREATE CONSTRAINT TRIGGER c AFTER INSERT OR UPDATE OR DELETE ON child INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION says()`)
	for _, step := range []struct {
		sql     string
		notices int
	}{
		{"INSERT INTO parent VALUES (1, 'a'), (2, 'b'), (13, 'skipped')", 4},
		{"INSERT INTO child VALUES (1), (2)", 2},
		{"UPDATE parent SET name = 'c' WHERE name LIKE 'b%'", 2},
		{"INSERT INTO parent SELECT i, 'a' FROM generate_series(5, 5) i ON CONFLICT (name) DO UPDATE SET name = 'd'", 4},
		{"SELECT * FROM parent FOR UPDATE", 0},
		{"ALTER TABLE parent ADD CHECK (id > 0); CREATE UNIQUE INDEX ON parent (id, name)", 0},
		{"ALTER TABLE child DISABLE TRIGGER c; DELETE FROM parent WHERE id = 2; ALTER TABLE child ENABLE TRIGGER USER", 2},
		{"DROP TRIGGER c ON child; CREATE TRIGGER c BEFORE UPDATE OR DELETE ON child FOR EACH ROW EXECUTE FUNCTION says()", 0},
		{"UPDATE parent SET id = 3", 3},
		{"DELETE FROM parent", 3},
		{"TRUNCATE parent, child", 1},
	} {
		w.same(t, step.sql, "TABLE parent", "TABLE child")
		sameNotices(step.notices)
	}

	// The sidecar has more to say than its socket holds, before the COPY has ended.
	rows := make([][]any, 3000)
	for i := range rows {
		rows[i] = []any{i + 1, strings.Repeat("x", 200) + fmt.Sprint(i)}
	}
	for _, conn := range []*pgx.Conn{w.blind, w.plain} {
		must(conn.CopyFrom(ctx, pgx.Identifier{"parent"}, []string{"id", "name"}, pgx.CopyFromRows(rows)))(t)
	}
	sameNotices(len(rows) + 1)

	// What the write's rollback in the sidecar would lose is refused.
	w.same(t, "CREATE TEMP TABLE log (id integer); CREATE TABLE t (id integer)")
	w.same(t, `CREATE FUNCTION "Tell"() RETURNS void LANGUAGE plpgsql AS 'BEGIN NOTIFY changes; END';
		CREATE FUNCTION pass_on() RETURNS void BEGIN ATOMIC SELECT "Tell"(); END`)
	for _, statement := range []string{"INSERT INTO log VALUES (1)", "CREATE ROLE smuggled", "NOTIFY changes", "PERFORM Pass_On ()", "CREATE TABLE smuggled ()"} {
		execute(t, w.blind, "CREATE OR REPLACE FUNCTION does() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN "+statement+"; RETURN NULL; END';"+
			"CREATE OR REPLACE TRIGGER does AFTER INSERT ON t EXECUTE FUNCTION does()")
		w.refused(t, sqlerr.FeatureNotSupported, "INSERT INTO t VALUES (1)")
	}
	w.same(t, "TABLE t", "TABLE log")
}

func TestDefinitionsInFunctions(t *testing.T) {
	w, sameNotices := newTwin(t).hearing(t)
	do := func(body string) string { return "DO $do$ BEGIN " + body + "; END $do$" }
	w.same(t, "CREATE SCHEMA s; CREATE TABLE p (id integer PRIMARY KEY); CREATE TABLE s.t (id integer, p integer)",
		"INSERT INTO p VALUES (1); INSERT INTO s.t VALUES (1, 1), (1, 2)")
	for sql, code := range map[string]string{
		"ALTER TABLE s.t ADD CHECK (p = 1)":                        "23514",
		"CREATE UNIQUE INDEX ON s.t (id)":                          sqlerr.UniqueViolation,
		"ALTER TABLE s.t ADD FOREIGN KEY (p) REFERENCES p":         sqlerr.ForeignKeyViolation,
		"EXECUTE 'ALTER TABLE s.t ADD x integer ' || 'NOT NULL'":   "23502",
		"CREATE TABLE x (r regclass)":                              sqlerr.FeatureNotSupported,
		"ALTER TABLE p ENABLE ROW LEVEL SECURITY":                  sqlerr.FeatureNotSupported,
		"CREATE FUNCTION blindrank_x() RETURNS integer RETURN 1":   sqlerr.InsufficientPrivilege,
		"CREATE ROLE lost; ALTER TABLE p ADD x integer":            sqlerr.FeatureNotSupported,
		"CREATE SEQUENCE q; PERFORM nextval('q'); DROP TABLE s.t ": sqlerr.FeatureNotSupported,
	} {
		wantState(t, fails(w.blind, do(sql)), code)
	}
	for range 2 {
		w.same(t, do("CREATE TYPE e AS ENUM ('a'); EXCEPTION WHEN duplicate_object THEN NULL"),
			do("ALTER TABLE s.t ADD CONSTRAINT k FOREIGN KEY (id) REFERENCES p; EXCEPTION WHEN duplicate_object THEN NULL"),
			do("ALTER TABLE p ADD IF NOT EXISTS n integer DEFAULT 4"))
	}
	sameNotices(1)
	w.same(t, do("BEGIN ALTER TABLE p ADD undone text; RAISE 'no'; EXCEPTION WHEN OTHERS THEN ALTER TABLE p ADD kept text DEFAULT 'k'; END"),
		do(`EXECUTE 'ALTER TABLE p ALTER n TYPE text USING n + 1; CREATE INDEX ON p (n)'`), do("CREATE TABLE made AS SELECT 1 AS one"),
		`CREATE FUNCTION widen(name text) RETURNS text LANGUAGE plpgsql SET search_path = s AS $$
			BEGIN EXECUTE format('ALTER TABLE t ADD %I integer DEFAULT 2', name); RETURN name; END $$`,
		"SELECT widen(name) FROM unnest('{a, b}'::text[]) AS name", "BEGIN; SELECT widen('c'); ROLLBACK",
		do("CREATE TABLE fresh (id integer); ALTER TABLE fresh ADD PRIMARY KEY (id); CREATE FUNCTION one() RETURNS integer RETURN 1"),
		"INSERT INTO fresh VALUES (one())", "TABLE p", "TABLE s.t", "TABLE made", "TABLE fresh", "SHOW search_path")
	w.sameError(t, "INSERT INTO s.t VALUES (2)", "INSERT INTO fresh VALUES (1)")
	w.sameDefinitions(t)
}

func TestListenAndNotify(t *testing.T) {
	w := newTwin(t)
	listener := w.another(t)
	listener.same(t, "LISTEN news", "SELECT pg_listening_channels()")
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY); CREATE FUNCTION tells() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			BEGIN PERFORM pg_notify('news', 'undone'); RAISE 'no'; EXCEPTION WHEN OTHERS THEN NULL; END;
			PERFORM pg_notify('news', TG_OP || NEW.id); RETURN NEW;
		END $$; CREATE TRIGGER tells AFTER INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION tells()`,
		"NOTIFY news, 'first'", "BEGIN; NOTIFY news, 'rolled back'; INSERT INTO t VALUES (9); ROLLBACK", "INSERT INTO t VALUES (1)",
		"INSERT INTO t SELECT generate_series(1, 1) ON CONFLICT (id) DO UPDATE SET id = 2",
		"WITH gone AS (DELETE FROM t RETURNING id) SELECT pg_notify('news', 'gone ' || id) FROM gone")
	listener.same(t, "BEGIN")
	w.same(t, "DO $$ BEGIN NOTIFY news, 'last'; END $$")
	listener.same(t, "COMMIT", "NOTIFY news, 'own'")
	hears := func(payloads ...string) {
		t.Helper()
		patient, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		for _, conn := range []*pgx.Conn{listener.plain, listener.blind} {
			for _, want := range payloads {
				if got := must(conn.WaitForNotification(patient))(t); got.Payload != want {
					t.Fatalf("heard %q, want %q", got.Payload, want)
				}
			}
		}
	}
	hears("first", "INSERT1", "UPDATE2", "gone 2", "last", "own")
	w.same(t, "SELECT pg_notify('news', 'while idle')")
	hears("while idle")
}
