package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

func simpleQuery(sql string) *pgproto3.Query { return &pgproto3.Query{String: sql} }

// opened returns the messages that make a named portal of a query.
func opened(portal, sql string, then ...pgproto3.FrontendMessage) messages {
	sent := messages{&pgproto3.Parse{Query: sql}, &pgproto3.Bind{DestinationPortal: portal}}
	return append(append(sent, then...), &pgproto3.Sync{})
}

func TestPreparedLiteralsAreReadOnce(t *testing.T) {
	w := newTwin(t)
	w.same(t, `SET TimeZone = UTC; CREATE TABLE tide (id integer PRIMARY KEY, at timestamptz, day date, note text);
		INSERT INTO tide VALUES (1, '2023-07-04 02:00Z', '2023-03-04', NULL), (2, '2023-07-04 09:00Z', '2023-04-03', 'NULL');
		CREATE VIEW tides AS TABLE tide`)
	for i, c := range []struct{ sql, change string }{
		{"SELECT id FROM tide WHERE at < '2023-07-04 10:00' ORDER BY at DESC LIMIT 1", "TimeZone = 'Asia/Seoul'"},
		{"SELECT id, at::text, at::date < '2023-07-04' FROM tides WHERE at > timestamptz '2023-07-04 01:00' ORDER BY id", "TimeZone = 'America/Lima'"},
		{"SELECT id, '03/04/2023'::date FROM tide WHERE id = 1", "DateStyle = 'ISO, DMY'"},
		{"SELECT count(*) FROM tide WHERE day < '03/25/2023'", "DateStyle = 'ISO, DMY'"},
		{"UPDATE tide SET day = '03/04/2023' WHERE day = '03/04/2023' RETURNING id, day", "DateStyle = 'ISO, DMY'"},
		{"SELECT count(*) FROM tide WHERE note = NULL", "transform_null_equals = on"},
		{"SELECT id FROM tide WHERE note = ANY ('{NULL}') ORDER BY id LIMIT 1", "array_nulls = off"},
		{"SELECT extract(epoch FROM interval '-1 2:00:00')", "IntervalStyle = sql_standard"},
	} {
		name := fmt.Sprint("q", i)
		run := messages{bindText("parsed_" + name), &pgproto3.Execute{}, &pgproto3.Sync{}}
		w.same(t, "RESET ALL; SET TimeZone = UTC", "PREPARE "+name+" AS "+c.sql, "EXECUTE "+name)
		w.sameWire(t, 1, append(messages{&pgproto3.Parse{Name: "parsed_" + name, Query: c.sql}}, run...)...)
		w.same(t, "SET "+c.change, "EXECUTE "+name)
		for range 3 {
			w.sameWire(t, 1, run...)
		}
	}

	// A change to its table, or to search_path, has it read again.
	w.same(t, "RESET ALL; SET TimeZone = 'Asia/Seoul'", "CREATE TABLE unrelated ()", "EXECUTE q0", "ALTER TABLE tide ALTER note SET DEFAULT ''", "EXECUTE q0",
		"SET TimeZone = UTC", "EXECUTE q0", "CREATE SCHEMA s; SET search_path = s, public", "EXECUTE q0")

	// A ranking that is resumed keeps them too.
	w.sameWire(t, 1, &pgproto3.Parse{Name: "all", Query: "SELECT id FROM tide WHERE at < '2023-07-04 10:00' ORDER BY at"}, &pgproto3.Sync{})
	w.same(t, "SET TimeZone = 'Asia/Seoul'")
	w.sameWire(t, 1, bindText("all"), &pgproto3.Execute{MaxRows: 1}, &pgproto3.Execute{}, &pgproto3.Sync{})
}

func TestPreparedMomentsStay(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TYPE urgency AS ENUM ('now'); CREATE TABLE task (id integer PRIMARY KEY, due timestamptz, urgency urgency, note text);
		INSERT INTO task VALUES (1, now(), 'now', 'now'); PREPARE early AS SELECT 'now' = now() FROM task`, "EXECUTE early", `
		PREPARE overdue AS SELECT count(*) FROM task WHERE due <= 'now' AND urgency = 'now' AND note = 'now';
		PREPARE forms AS SELECT timestamp 'NOW' = localtimestamp, 'now'::time = localtime, 'now'::timetz = current_time, 'now'::date = current_date,
			'tomorrow 10:00'::timestamp - 'yesterday'::date, upper('[today,now)'::tstzrange) = now(), 'buy now';
		EXECUTE forms`,
		"INSERT INTO task VALUES (2, now(), 'now', 'now')", "EXECUTE overdue", "EXECUTE forms", "ALTER TABLE task ADD done boolean", "EXECUTE overdue")
	run := messages{bindText("fresh"), &pgproto3.Execute{}, &pgproto3.Sync{}}
	w.sameWire(t, 2, slices.Concat(messages{&pgproto3.Parse{Name: "fresh", Query: "SELECT 'now' = now() FROM task WHERE id = 1"}}, run, run)...)
}

func TestRowLimitResumesAsIfUninterrupted(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers, "CREATE TEMP TABLE note (text text); INSERT INTO note VALUES ('old')")
	for _, c := range []struct{ sql, between string }{
		{"SELECT id FROM n ORDER BY b, id", "DELETE FROM n WHERE id % 2 = 0; UPDATE n SET b = 0"},
		{"SELECT id FROM n ORDER BY b, id", "CREATE TABLE unrelated ()"},
		{"SELECT id, (TABLE note) FROM n ORDER BY b, id", "UPDATE note SET text = 'new'"},
		{"SELECT id, current_setting('application_name') FROM n ORDER BY b, id", "SET application_name = 'new'"},
	} {
		w.same(t, "BEGIN")
		w.sameWire(t, 1, opened("p", c.sql, &pgproto3.Execute{Portal: "p", MaxRows: 3})...)
		w.same(t, c.between)
		w.sameWire(t, 1, &pgproto3.Execute{Portal: "p"}, &pgproto3.Sync{})
		w.same(t, "ROLLBACK")
	}
	w.same(t, "BEGIN")
	w.sameWire(t, 1, opened("p", "SELECT id FROM n ORDER BY b, id", &pgproto3.Execute{Portal: "p", MaxRows: 3})...)
	w.sameError(t, "TRUNCATE n")
	w.same(t, "ROLLBACK")
	for _, between := range []string{"ALTER TABLE n RENAME b TO c; ALTER TABLE n RENAME a TO b", "SET TimeZone = 'Asia/Seoul'"} {
		execute(t, w.blind, "BEGIN")
		converse[*pgproto3.ReadyForQuery](t, w.blind, 1, opened("p", "SELECT id FROM n ORDER BY b, id", &pgproto3.Execute{Portal: "p", MaxRows: 3}))
		execute(t, w.blind, between)
		w.refused(t, sqlerr.FeatureNotSupported, "FETCH ALL p")
		execute(t, w.blind, "ROLLBACK")
	}
}

func TestPreparedArguments(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY); INSERT INTO t VALUES (1), (2), (3);
		CREATE EXTENSION isn; CREATE DOMAIN positive AS integer CHECK (VALUE > 0); CREATE TYPE mood AS ENUM ('calm');
		PREPARE words (text) AS SELECT $1 || '.'; PREPARE find (integer) AS SELECT * FROM t WHERE id = $1; PREPARE none AS SELECT 1;
		PREPARE exact (timestamptz, float8) AS SELECT extract(epoch FROM $1), $2 = 1 / 3::float8;
		PREPARE own (positive, mood, isbn[], aclitem) AS SELECT $1, $2::text, $3::text, $4`,
		"EXECUTE words (false)", "EXECUTE words ('x'::char(3))", "EXECUTE words (NULL)", "EXECUTE words ('')", "EXECUTE find (2.5) -- rounds",
		"EXECUTE find ('2')", "EXECUTE none (1)", "EXECUTE own (1, 'calm', '{0-393-04002-X}', '=r/blindrank')",
		"SET TimeZone = 'Asia/Kolkata'; SET DateStyle = Postgres; SET extra_float_digits = -3", "EXECUTE exact ('2021-06-01 00:00Z', 1 / 3::float8)")
	w.sameError(t, "EXECUTE find ('2'::text)", "EXECUTE find (true)", "EXECUTE find (1, 2)", "EXECUTE find", "EXECUTE find ((SELECT max(id) FROM t))",
		"EXECUTE own (0, NULL, NULL, NULL)", "EXECUTE missing")
}

func TestPreparedNamesAreOneSet(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY, v integer); INSERT INTO t VALUES (1, 10), (2, 20)")
	run, sync := &pgproto3.Execute{}, &pgproto3.Sync{}
	const list = "SELECT name, statement, parameter_types, from_sql FROM pg_prepared_statements"

	w.sameWire(t, 1, &pgproto3.Parse{Name: "blindrank_0", Query: "SELECT v FROM t WHERE id = $1;"}, &pgproto3.Parse{Name: "empty"}, sync)
	w.same(t, "PREPARE written (integer) AS UPDATE t SET v = v + 1 WHERE id = $1 RETURNING v;", "EXECUTE blindrank_0 (2)")
	w.sameWire(t, 1, &pgproto3.Describe{ObjectType: 'S', Name: "written"}, bindText("written", "1"), run, sync)
	for range 3 { // the proxy keeps statements of its own for these
		w.sameWire(t, 1, bindText("blindrank_0", "1"), run, sync)
	}
	w.same(t, list, "TABLE t")
	w.sameError(t, "PREPARE blindrank_0 AS SELECT 1")
	w.sameWire(t, 2, &pgproto3.Parse{Name: "written", Query: "SELECT 1"}, sync, &pgproto3.Close{ObjectType: 'S', Name: "written"}, sync)
	w.sameError(t, "EXECUTE written (1)", "DEALLOCATE written")
	w.same(t, "DEALLOCATE blindrank_0", list, "DEALLOCATE ALL", list)

	w.sameWire(t, 1, &pgproto3.Parse{Name: "loop", Query: "EXECUTE loop"}, sync)
	w.refused(t, sqlerr.StatementTooComplex, "EXECUTE loop")
}

func TestWireBindNoticesANewResultType(t *testing.T) {
	w := newTwin(t)
	run, sync := &pgproto3.Execute{}, &pgproto3.Sync{}
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY, v varchar(5)); INSERT INTO t VALUES (1, 'a')")
	for i, change := range []string{"ADD extra integer", "ALTER v TYPE varchar(9)", "RENAME v TO w", "ALTER id SET DEFAULT 0"} {
		name := fmt.Sprint("s", i)
		w.sameWire(t, 2, &pgproto3.Parse{Name: name, Query: "SELECT * FROM t WHERE id = 1"}, bindText(name), run, sync, bindText(name), run, sync)
		w.sameWire(t, 1, &pgproto3.Parse{Query: "TABLE t"}, sync)
		w.another(t).same(t, "ALTER TABLE t "+change)
		w.sameWire(t, 3, bindText(""), run, sync, bindText(name), run, sync, &pgproto3.Describe{ObjectType: 'S', Name: name}, sync)
	}
	w.same(t, "BEGIN", "ALTER TABLE t DROP extra")
	w.sameWire(t, 2, bindText("s3"), run, sync, bindText("s3"), run, sync)
}

func TestWirePortalsAreCursors(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers, manyTies)
	two := &pgproto3.Execute{Portal: "p", MaxRows: 2}
	for _, sql := range []string{
		"SELECT id, b FROM n ORDER BY b, id", "SELECT id FROM n ORDER BY id LIMIT 20", "SELECT id FROM m WHERE id < 30 GROUP BY id ORDER BY id",
		"SELECT generate_series(1, 20)", "SELECT id FROM n ORDER BY id LIMIT 20 FOR UPDATE", "INSERT INTO n (id, b) SELECT i, 0 FROM generate_series(901, 920) i RETURNING id",
	} {
		for _, first := range []messages{nil, {two}} {
			w.same(t, "BEGIN")
			w.sameWire(t, 1, opened("p", sql, first...)...)
			w.sameWire(t, 4, simpleQuery("MOVE FORWARD 3 p"), two, &pgproto3.Sync{}, simpleQuery("FETCH 2 FROM p"), simpleQuery("MOVE ALL p; FETCH p"))
			w.sameWire(t, 3, two, &pgproto3.Sync{}, simpleQuery("CLOSE p"), two, &pgproto3.Sync{})
			w.same(t, "ROLLBACK")
		}
	}

	t.Run("one set of names", func(t *testing.T) {
		w.same(t, "BEGIN", "DECLARE c CURSOR FOR TABLE n", "DECLARE blindrank_1 CURSOR FOR TABLE n")
		w.sameWire(t, 1, opened("p", "TABLE n")...)
		w.same(t, "SELECT name FROM pg_cursors", "SAVEPOINT s")
		w.sameError(t, "DECLARE p CURSOR FOR SELECT 1")
		w.same(t, "ROLLBACK TO s")
		w.sameWire(t, 1, opened("c", "SELECT 1")...)
		w.same(t, "ROLLBACK TO s")
		w.sameWire(t, 1, &pgproto3.Close{ObjectType: 'P', Name: "c"}, &pgproto3.Sync{})
		w.same(t, "SELECT name FROM pg_cursors", "CLOSE ALL", "SELECT name FROM pg_cursors")
		w.sameWire(t, 1, two, &pgproto3.Sync{})
		w.same(t, "ROLLBACK")
	})
	t.Run("a portal sees what was there at Bind", func(t *testing.T) {
		w.same(t, "BEGIN")
		w.sameWire(t, 1, opened("p", "SELECT count(*) FROM n")...)
		w.same(t, "SAVEPOINT s", "DELETE FROM n WHERE id = 2", "ROLLBACK TO s", "DELETE FROM n WHERE id = 1")
		w.sameWire(t, 1, two, &pgproto3.Sync{})
		w.same(t, "ROLLBACK")
	})
	t.Run("FETCH names its columns' table", func(t *testing.T) {
		w.same(t, "BEGIN", "DECLARE few CURSOR FOR SELECT label, id, id + 1 FROM n ORDER BY id LIMIT 5", "DECLARE raw BINARY CURSOR FOR SELECT id FROM n ORDER BY id",
			"DECLARE lasting CURSOR WITH HOLD FOR SELECT label, id FROM m ORDER BY id", "FETCH 2 few", "FETCH raw")
		w.sameWire(t, 1, &pgproto3.Describe{ObjectType: 'P', Name: "few"}, &pgproto3.Execute{Portal: "few", MaxRows: 1}, &pgproto3.Sync{})
		w.same(t, "COMMIT", "FETCH lasting")
		var table uint32
		check(t, w.blind.QueryRow(ctx, "SELECT 'm'::regclass::oid").Scan(&table))
		if got := w.blind.PgConn().ExecParams(ctx, "FETCH lasting", nil, nil, nil, nil).Read(); got.Err != nil || got.FieldDescriptions[0].TableOID != table {
			t.Errorf("FETCH gave %+v, and the table is %d", got, table)
		}
	})
}
