package e2e

import (
	"fmt"
	"strings"
	"testing"
)

// What a statement means can depend on its session. These tests change the
// session, and require that narrowing does not change the answer.

func TestTransformNullEquals(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY, u integer UNIQUE, a integer, label text);
		INSERT INTO t SELECT i, nullif(i, 40), nullif(i % 7, 3), nullif('n' || i % 5, 'n2') FROM generate_series(1, 60) i`)
	for _, setting := range []string{"off", "on"} {
		w.same(t, "SET transform_null_equals = "+setting)
		w.noFallback(t)
		for _, condition := range []string{
			"a = NULL", "NULL = a", "NOT a = NULL", "label = NULL", "u = NULL", "a + 1 = (NULL) OR id = 1", "(a = NULL) IS FALSE", "NULL = NULL",
			"a <> NULL", "a = NULL::integer", "a IN (NULL)", "a OPERATOR(pg_catalog.=) NULL", "(a, id) = (NULL, 3)",
		} {
			w.same(t, "SELECT count(*) FROM t WHERE "+condition, "SELECT id FROM t WHERE "+condition+" ORDER BY id DESC LIMIT 5")
		}
		w.same(t,
			"SELECT count(*) FROM (SELECT a = NULL AS missing FROM t) q WHERE missing",
			"SELECT count(*) FROM t x JOIN t y ON x.id = y.u AND y.a = NULL")
		execute(t, w.blind, "RESET blindrank.fallback")
		w.same(t, "SELECT id FROM t WHERE u = NULL", "SELECT id FROM t WHERE u = NULL", "UPDATE t SET a = 9 WHERE u = NULL RETURNING id")
	}
}

func TestArrayNulls(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY, label text); INSERT INTO t VALUES (1, 'NULL'), (2, 'a'), (3, NULL)")
	w.noFallback(t)
	for _, setting := range []string{"on", "off"} {
		w.same(t, "SET array_nulls = "+setting)
		for _, condition := range []string{
			"id = ANY (ARRAY[1, 2])", "id <> ALL (NULL::integer[])", "id <> ALL ('{}'::integer[])", "label = ANY (NULL::text[])",
			"label <> ALL (NULL::text[])", "label = ANY ('{NULL}')", "label <> ALL ('{NULL,b}'::text[])", "label = ANY (NULL)",
		} {
			w.same(t, "SELECT count(*) FROM t WHERE "+condition)
		}
	}
}

func TestUsersTypesHideBuiltinNames(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE t (id integer PRIMARY KEY, x numeric(6, 2), label varchar(9));
		INSERT INTO t SELECT i, i / 100.0, 'n' || i FROM generate_series(1, 200) i;
		CREATE SCHEMA own;
		CREATE DOMAIN own.text AS varchar(2);
		CREATE DOMAIN own."numeric" AS numeric(6, 0);
		CREATE DOMAIN own.float8 AS integer;
		CREATE DOMAIN own.count AS integer;
		CREATE DOMAIN own.max AS integer;
		CREATE DOMAIN "pg_catalog.float8" AS integer;
		CREATE TABLE min (a integer)`)
	statements := []string{
		"SELECT count(*) FROM t WHERE label::text = 'n1'",
		`SELECT count(*) FROM t WHERE x::"numeric" = 1`,
		"SELECT id FROM t ORDER BY x::float8 DESC, id LIMIT 3",
		"SELECT count(id) FROM t",
		"SELECT min(id), max(id) FROM t",
	}
	w.same(t, "SELECT own.max(id) FROM t", "SELECT own.count(id) FROM t", `SELECT id FROM t ORDER BY x::"pg_catalog.float8" DESC, id LIMIT 3`)
	w.same(t, "SET search_path = own, pg_catalog, public")
	w.same(t, statements...)
	w.noFallback(t)
	w.same(t, "SELECT pg_catalog.count(id), count(*) FROM t WHERE label::pg_catalog.text = 'n1' AND x::numeric < 1", "RESET search_path")
	w.same(t, statements...)
}

func TestSettingsThatChangeMidStatement(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY, at timestamp); INSERT INTO t VALUES (1, '2020-01-01 00:00'), (2, '2020-01-01 09:00')",
		"SET TimeZone = 'UTC'", "SET app.id = 1",
		"SELECT set_config('app.id', '2', true), (SELECT at FROM t WHERE id = current_setting('app.id')::integer)",
		"SELECT set_config('TimeZone', 'Asia/Tokyo', true), (SELECT max(id) + count(*) FROM t WHERE at <= timestamptz '2020-01-01 00:00Z')")
	w.noFallback(t)
	w.same(t, "SELECT set_config('app.at', at::text, true) FROM t WHERE id = '2'::integer")
}

func TestConstantsOfSubqueriesAreRounded(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers)
	const from = " FROM (SELECT id, 1.5 AS half, 0.4 AS small, 'NaN'::float8 AS nan FROM n) q "
	w.same(t,
		"SELECT count(*)"+from+"WHERE id = half::integer",
		"SELECT count(*)"+from+"WHERE id <= half::numeric(3)",
		"SELECT count(*)"+from+"WHERE id < nan::numeric",
		"SELECT id"+from+"ORDER BY id * small::integer DESC, id LIMIT 3")
}

func TestEqualityFindsItsOneCell(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE t (n numeric, x float8); INSERT INTO t VALUES (1, -1), ('NaN', 2), ('Infinity', 3), (NULL, 0.5)")
	w.noFallback(t)
	for _, condition := range []string{"n = 'NaN'", "n <> 'NaN'", "n = 'Infinity'", "coalesce(n, 'NaN') = 'NaN'", "x + x = 4", "2 * x <> 1"} {
		w.same(t, "SELECT count(*) FROM t WHERE "+condition)
	}
}

func TestLocalTimesBesideInstants(t *testing.T) {
	w := newTwin(t)
	changes := []struct{ zone, instant string }{
		{"America/New_York", "2021-03-14 07:00Z"},    // an hour is skipped
		{"America/New_York", "2021-11-07 06:00Z"},    // an hour is repeated
		{"America/New_York", "1883-11-18 17:00Z"},    // local mean time ends, by 3:58 minutes
		{"Pacific/Apia", "2011-12-30 10:00Z"},        // a day is skipped
		{"America/Juneau", "1867-10-19 00:31:13Z"},   // a day is repeated
		{"America/Sao_Paulo", "2018-11-04 03:00Z"},   // midnight is skipped
		{"Australia/Lord_Howe", "2021-04-03 15:00Z"}, // half an hour is repeated
		{"AAA-100BBB-130", "2021-03-09 22:00Z"},      // days from UTC
		{"AAA160", "2021-06-01 00:00Z"},
	}
	w.same(t, "CREATE TABLE t (at timestamp, day date, instant timestamptz)",
		"INSERT INTO t VALUES (NULL, NULL, NULL), ('infinity', 'infinity', 'infinity'), ('-infinity', '5000000-01-01', '-infinity')")
	for _, c := range changes {
		w.same(t, fmt.Sprintf(`SET TimeZone = '%s';
			INSERT INTO t SELECT at, at, at FROM generate_series(-60, 60) i, (VALUES (interval '0'), ('-1 microsecond')) v (less),
			LATERAL (SELECT (timestamptz '%s')::timestamp + i * interval '30 min' + less) l (at)`, c.zone, c.instant))
	}
	w.noFallback(t)
	for _, c := range changes {
		w.same(t, "SET TimeZone = '"+c.zone+"'")
		var counts []string
		for _, shift := range []string{"-5 hours", "-30 min", "0", "30 min", "14 hours"} {
			instant := fmt.Sprintf("(timestamptz '%s' + interval '%s')", c.instant, shift)
			for _, condition := range []string{"at = %s", "at < %s", "day >= %s", "instant <= %s::timestamp"} {
				counts = append(counts, "(SELECT count(*) FROM t WHERE "+fmt.Sprintf(condition, instant)+")")
			}
		}
		w.same(t, "SELECT "+strings.Join(counts, ", "),
			"SELECT at FROM t WHERE NOT at <= timestamptz '"+c.instant+"' ORDER BY at LIMIT 9",
			"SELECT count(*) FROM t WHERE day NOT IN (timestamptz '"+c.instant+"', 'infinity')")
	}
	w.same(t, "SELECT count(*) FROM t WHERE at < date '300000-01-01'", "SELECT count(*) FROM t WHERE at <> NULL::timestamptz")

	// The servers need not narrow these.
	execute(t, w.blind, "RESET blindrank.fallback")
	w.same(t,
		"SELECT count(*) FROM t WHERE instant < date '300000-01-01'",
		"SELECT count(*) FROM t WHERE instant < timestamp '294276-12-31 23:00'",
		"SELECT count(*) FROM t WHERE at > timestamptz '4714-11-24 00:00Z BC'",
		"SET TimeZone = 'AAA0BBB-0:05,J73/2:50,J73/3:10'", // a summer of a few minutes
		"SELECT count(*) FROM t WHERE at < timestamptz '2021-03-14 02:57Z'")
}

func TestDatesAreReadAsTheSessionReadsThem(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE t (day date PRIMARY KEY, at timestamptz);
		INSERT INTO t SELECT date '2020-01-01' + i, timestamptz '2020-02-01 00:00Z' + i * interval '1 hour' FROM generate_series(0, 99) i`)
	w.noFallback(t)
	for _, setting := range []string{"DateStyle = 'SQL, DMY'", "DateStyle = 'ISO, MDY'", "timezone_abbreviations = 'India'", "IntervalStyle = sql_standard"} {
		w.same(t, "SET "+setting,
			"SELECT at FROM t WHERE day = '02/03/2020'",
			"SELECT count(*) FROM t WHERE day < '02/03/2020' AND at > '2020-02-01 12:00 IST'",
			"SELECT count(*) FROM t WHERE at < timestamptz '2020-02-04 00:00Z' + interval '-1 5:00'")
	}
}
