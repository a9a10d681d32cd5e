package rewrite

import (
	"errors"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/translate"
)

func TestRankings(t *testing.T) {
	for _, c := range []struct {
		sql, keys string
		rows      int64
		unsettled bool
	}{
		{"SELECT * FROM t ORDER BY a LIMIT 3", "-1a", 3, false},
		{"SELECT * FROM t ORDER BY a DESC, id NULLS FIRST LIMIT 3 OFFSET 20", "+1a nulls first, -1id nulls first", 23, false},
		{"SELECT * FROM t ORDER BY 3 * a - (id + 1) * 2 STOP AFTER 2", "-2id+3a", 2, false},
		{"SELECT id AS a FROM t ORDER BY a LIMIT 1", "-1id", 1, false},
		{"SELECT id AS a FROM t ORDER BY a + 0 LIMIT 1", "-1a", 1, false},
		{"SELECT label, * FROM t ORDER BY 3 LIMIT 1", "-1a", 1, false},
		{"SELECT * FROM t x (p, q) ORDER BY -x.q LIMIT 1", "+1a", 1, false},
		{"SELECT * FROM (SELECT a + id AS s FROM t) q ORDER BY s LIMIT 1", "-1id-1a", 1, false},
		{"WITH q (s) AS (SELECT a FROM t ORDER BY id) SELECT * FROM q LIMIT 4", "-1id", 4, false},
		{"SELECT * FROM (SELECT * FROM t ORDER BY a LIMIT 5) q ORDER BY id LIMIT 1", "-1a", 5, false},
		{"SELECT * FROM t LIMIT 7 OFFSET 2", "", 9, false},
		{"SELECT * FROM (TABLE t OFFSET 0) q ORDER BY a LIMIT 2", "-1a", 2, false},
		{"SELECT EXISTS (SELECT FROM t WHERE a > 1)", "", 1, false},
		{"SELECT * FROM t ORDER BY a IS NULL, a DESC LIMIT 1", "+1a", 1, false},
		{"SELECT * FROM t ORDER BY CASE WHEN a IS NULL THEN 0 ELSE 1 END, a LIMIT 1", "-1a nulls first", 1, false},
		{"SELECT DISTINCT id, a FROM t ORDER BY 2 LIMIT 3", "-1a", 3, false},
		{"SELECT * FROM t LIMIT 7", "", 7, false},
		{"SELECT * FROM t ORDER BY a, label, id LIMIT 1", "-1a", 1, true},
		{"SELECT * FROM t ORDER BY a FETCH FIRST 2 ROWS WITH TIES", "-1a", 2, true},
	} {
		access := new(session).narrowed(t, c.sql)
		r := access.Rankings[0]
		if keys := describeKeys(access, r); keys != c.keys || r.Rows != c.rows || r.Unsettled != c.unsettled || r.Provisional {
			t.Errorf("%s: got keys %q and %+v", c.sql, keys, r)
		}
	}
}

func TestAPortalsRowLimitIsProvisional(t *testing.T) {
	s := &session{rowLimit: 50}
	if r := s.narrowed(t, "SELECT * FROM t ORDER BY a").Rankings[0]; r.Rows != 50 || !r.Provisional {
		t.Errorf("got %+v", r)
	}
	s.wantObstacle(t, "SELECT * FROM t", "LIMIT")
	s.wantObstacle(t, "SELECT ARRAY(SELECT a FROM t ORDER BY a)", "LIMIT")
}

func TestSummaries(t *testing.T) {
	s := &session{answers: map[string]answer{"to_regtype": yes}}
	access := s.narrowed(t, "SELECT min(a), max(a + id) + 1, count(*), count(label) FROM t WHERE id > 1")
	if len(access.Rankings) != 2 || len(access.Counts) != 2 {
		t.Fatalf("got %+v", access)
	}
	for i, want := range []string{"-1a", "+1id+1a"} {
		if r := access.Rankings[i]; describeKeys(access, r) != want || r.Rows != 1 || passing(access, r.Filter) != "234" {
			t.Errorf("extreme %d has keys %q and %+v", i, describeKeys(access, r), r)
		}
	}
	for i, want := range []string{"234", "24"} {
		if got := passing(access, access.Counts[i].Filter); got != want {
			t.Errorf("count %d is of rows %q, want %q", i, got, want)
		}
	}
}

func TestTotalsShareTokens(t *testing.T) {
	s := &session{answers: map[string]answer{"to_regtype": yes}}
	access := s.narrowed(t, "SELECT count(*), sum(id), sum(1), count(a), sum(a), avg(a), sum(a - id) FROM t WHERE id > 1")
	if len(access.Totals) != 7 || len(access.Counts) != 2 {
		t.Fatalf("got %+v", access)
	}
	for i, want := range []string{"234", "24"} {
		if count := access.Counts[i]; passing(access, count.Filter) != want || len(count.Report) != i+1 {
			t.Errorf("count %d is of rows %q, with sums %+v", i, passing(access, count.Filter), count.Report)
		}
	}
	s.wantObstacle(t, "SELECT sum(a / 3) FROM t", "exactly")
	s.wantObstacle(t, "SELECT avg(a::double precision) FROM t", "exactly")
	s.wantObstacle(t, "SELECT sum(a * 200000000) FROM t", "range")
	s.wantObstacle(t, "SELECT sum(a::smallint * '2000') FROM t", "range")
}

// Row 3 is all NULLs, so it passes only where SQL's logic says true, not unknown.
func TestFilters(t *testing.T) {
	s := &session{answers: map[string]answer{
		"ARRAY[$1, 10, 20]":   {pgtype.Int4OID, [][]byte{nil, fourBytes(10), fourBytes(20)}},
		"ARRAY[$1, 10, NULL]": {pgtype.Int4OID, [][]byte{nil, fourBytes(10), nil}},
		"ARRAY[4, 10]":        {pgtype.Int4OID, [][]byte{fourBytes(4), fourBytes(10)}},
		"'{}'":                {pgtype.Int4OID, nil},
		"(true)":              yes,
		"(false)":             no,
		"(2 + 3)":             {pgtype.Int4OID, [][]byte{fourBytes(5)}},
	}}
	s.wantRows(t, map[string]string{
		"a > 4": "12", "NOT a > 4": "4", "10 >= a": "14", "a <> 10": "24", "a = id": "4", "a - 2 * id > 2 + 3": "12",
		"a > 4 AND id > 1": "2", "NOT (a > 4 AND id > 1)": "14", "a = 4 OR id = 3": "34", "NOT (a = 4 OR id = 1)": "2",
		"a IS NULL": "3", "NOT a + id IS NULL": "124", "label IS NOT NULL": "124", "coalesce(a, 7) < 8": "34",
		"flag": "14", "NOT flag": "2", "flag IS NOT TRUE": "23", "NOT flag IS FALSE": "134", "flag IS UNKNOWN": "3", "false": "",
		"a BETWEEN 4 AND 10": "14", "a NOT BETWEEN 5 AND 10": "24", "NOT a NOT BETWEEN 5 AND 10": "1",
		"a IN (10, 20)": "12", "a NOT IN (10, 20)": "4", "a IN (10, NULL)": "1", "a NOT IN (10, NULL)": "", "NOT a IN (10)": "24",
		"a > ANY (ARRAY[4, 10])": "12", "a > ALL (ARRAY[4, 10])": "2", "NOT a > ALL (ARRAY[4, 10])": "14", "a = ALL ('{}')": "1234",
		"(a, id) > (10, 1)": "2", "(a, id) >= (10, 1)": "12", "(a, id + 0) = (10, 2)": "", "(a, id) <> (10, 1)": "234", "(id, a) < (3, 99)": "12",
		"a IS DISTINCT FROM 10": "234", "a IS NOT DISTINCT FROM id": "4", "label IS NOT DISTINCT FROM label": "1234",
		"(a, label) IN ((10, 'x'), (20, 'x'))": "1", "(a, id) NOT IN ((10, 1), (5, 3))": "24",
		"label = 'x'": "1", "label <> 'x'": "24",
	})
}

func TestJoins(t *testing.T) {
	for _, c := range []struct {
		from              string
		rows              int64
		optional, expands bool // of the second table
	}{
		{"t x JOIN t y ON x.a = y.id", 1, false, false},
		{"t x, t y WHERE x.a = y.id AND y.a > 4", 0, false, false},
		{"t x JOIN t y USING (flag)", 5, false, true},
		{"t x JOIN t y ON x.id < y.id", 6, false, true},
		{"t x LEFT JOIN t y ON x.a = y.id AND y.a > 4", 4, true, false},
		{"t x LEFT JOIN t y ON x.a = y.id WHERE y.id IS NULL", 3, true, false},
		{"t x LEFT JOIN t y ON x.a = y.id WHERE y.a = x.id", 1, false, false},
	} {
		access := new(session).narrowed(t, "SELECT count(*) FROM "+c.from)
		rows, optional := joined(access, access.Counts[0].Filter, testRows...), access.Sources[1].Optional
		if rows != c.rows || optional != c.optional || access.Expands() != c.expands || !slices.Equal(access.Relations, []int{0, 1}) {
			t.Errorf("%s: %d rows, optional %v, expands %v", c.from, rows, optional, access.Expands())
		}
	}
}

func TestLookupsNeedNeitherSidecarNorSnapshot(t *testing.T) {
	for _, sql := range []string{
		"SELECT sum(a) FROM t WHERE label LIKE 'x%' AND id = 7",
		"SELECT * FROM t WHERE '7' = id",
		"UPDATE t SET a = 1 WHERE id = $1",
		"DELETE FROM t WHERE id IN (7)",
		"DELETE FROM t WHERE (a, id) IN ((1, 7))",
		"INSERT INTO t (a, id) VALUES (1, 7) ON CONFLICT DO NOTHING",
	} {
		s := &session{params: []query.Param{{Type: pgtype.Int8OID, Value: []byte("7")}}}
		lookups := s.narrowed(t, sql).Lookups
		if len(lookups) != 1 || !slices.Equal(lookups[0].Values, []schema.Key{schema.Key("").With(eightBytes(7))}) || s.loaded {
			t.Errorf("%s: got %+v, and loaded is %v", sql, lookups, s.loaded)
		}
	}
}

func TestObstacles(t *testing.T) {
	for sql, words := range map[string]string{
		"SELECT * FROM t ORDER BY a":                                         "no LIMIT",
		"SELECT * FROM t x, t y LIMIT 1 OFFSET 1":                            "OFFSET without ORDER BY",
		"SELECT * FROM t ORDER BY a LIMIT (SELECT 1)":                        "not a constant",
		"SELECT DISTINCT a FROM t ORDER BY a LIMIT 1":                        "DISTINCT",
		"SELECT * FROM (SELECT a FROM t GROUP BY a) q ORDER BY a LIMIT 1":    "GROUP BY",
		"SELECT rank() OVER () FROM t ORDER BY a LIMIT 1":                    "rank",
		"SELECT count(*), stddev(a) FROM t":                                  "stddev",
		"SELECT (SELECT sum(a)) FROM t LIMIT 1":                              "sum",
		"SELECT count(*) FILTER (WHERE flag) FROM t":                         "count",
		"SELECT generate_series(1, a) FROM t ORDER BY a LIMIT 1":             "returns a set",
		"SELECT random() FROM t ORDER BY a LIMIT 1":                          "volatile",
		"SELECT * FROM t WHERE id = random() LIMIT 1":                        "WHERE",
		"SELECT * FROM t WHERE a < length(current_query()) LIMIT 1":          "WHERE",
		"SELECT * FROM t WHERE a / 3 = 1 LIMIT 1":                            "exactly",
		"SELECT * FROM t WHERE label < 'y' LIMIT 1":                          "other than for equality",
		"SELECT * FROM t WHERE doc IS NULL LIMIT 1":                          "doc",
		"SELECT * FROM t WHERE a OPERATOR(own.=) 1 LIMIT 1":                  "WHERE",
		"SELECT * FROM t ORDER BY a / id LIMIT 1":                            "weighted sum",
		"SELECT * FROM t ORDER BY a USING > LIMIT 1":                         "USING",
		"SELECT * FROM t, plain ORDER BY a LIMIT 1":                          "FROM",
		"SELECT count(*) FROM t x FULL JOIN t y USING (id)":                  "FROM",
		"SELECT count(*) FROM t x LEFT JOIN t y USING (a)":                   "unique key",
		"SELECT count(*) FROM t x LEFT JOIN t y ON x.a = y.id AND x.id > 1":  "another table",
		"WITH q AS (TABLE t) SELECT (SELECT count(*) FROM q) FROM q LIMIT 1": "LIMIT",
		"SELECT count(*) FROM (SELECT * FROM t FOR UPDATE) s":                "locks all",
		"SELECT * FROM (SELECT * FROM t FOR SHARE) s ORDER BY a LIMIT 1":     "locks all",
		"DELETE FROM t WHERE id = 1 OR a = 2":                                "unique key",
	} {
		new(session).wantObstacle(t, sql, words)
	}
}

func TestTooManyComparisonsAreAnObstacle(t *testing.T) {
	s := &session{answers: map[string]answer{"unnest": {pgtype.Int4OID, slices.Repeat([][]byte{fourBytes(1)}, translate.MaxTests+1)}}}
	s.wantObstacle(t, "SELECT count(*) FROM t WHERE a = ANY ('{1}')", "comparisons")
}

func TestTheSidecarsErrorEndsTheStatement(t *testing.T) {
	failure, asked := errors.New("division by zero"), 0
	s := &session{evaluate: func(string, []query.Param) (uint32, [][]byte, error) {
		asked++
		return 0, nil, failure
	}}
	if _, err := s.plan(t, "SELECT * FROM t ORDER BY a + 1 / 0, id + 1 / 0 LIMIT 1"); !errors.Is(err, failure) || asked != 1 {
		t.Errorf("got %v, after %d questions", err, asked)
	}
}

func TestTheSessionSaysWhatEqualsNullMeans(t *testing.T) {
	null := answer{pgtype.Int4OID, [][]byte{nil}}
	off := &session{answers: map[string]answer{"0 = NULL": no, "coalesce": null}}
	off.wantRows(t, map[string]string{"a = NULL": "", "NOT NULL = a": ""})
	on := &session{answers: map[string]answer{"0 = NULL": yes, "coalesce": null}}
	on.wantRows(t, map[string]string{"a = NULL": "3", "NOT NULL = a": "124", "id = NULL": "", "a <> NULL": "", "a IN (NULL)": ""})
}

func TestTheSessionSaysWhatANameMeans(t *testing.T) {
	usual := &session{answers: map[string]answer{"pg_type_is_visible": yes, "to_regtype": yes}}
	hidden := &session{answers: map[string]answer{"pg_type_is_visible": no, "to_regtype": no}}
	for sql, words := range map[string]string{
		"SELECT * FROM t ORDER BY a::float8 LIMIT 1":     "sort key",
		"SELECT count(*) FROM t WHERE label::text = 'x'": "WHERE",
		"SELECT count(a) FROM t":                         "count",
	} {
		usual.narrowed(t, sql)
		hidden.wantObstacle(t, sql, words)
	}
	hidden.narrowed(t, "SELECT count(*), pg_catalog.max(a::double precision) FROM t")
	overloaded := &session{answers: usual.answers, ownAverage: true}
	overloaded.wantObstacle(t, "SELECT avg(a) FROM t", "avg")
	overloaded.narrowed(t, "SELECT pg_catalog.avg(a) FROM t")
	usual.wantObstacle(t, "SELECT own.max(a) FROM t", "max")
	usual.wantObstacle(t, `SELECT * FROM t ORDER BY a::"pg_catalog.int8" LIMIT 1`, "sort key")
	usual.wantObstacle(t, "SELECT set_config('a.b', '1', true), (SELECT a FROM t WHERE id = length(current_setting('a.b')))", "LIMIT")
}

func TestDistinctCountsNeedTheServersToSeeNulls(t *testing.T) {
	keys := testTable.UniqueKeys
	t.Cleanup(func() { testTable.UniqueKeys = keys })
	testTable.UniqueKeys = []schema.UniqueKey{{Columns: []int{4}}, {Columns: []int{6}}}
	for column, counted := range map[string]bool{"label": true, "doc": false} {
		accesses, err := new(session).plan(t, "SELECT pg_catalog.count(DISTINCT x."+column+") FROM t x LEFT JOIN t y USING (a)")
		if err != nil || (accesses[0].Counts != nil) != counted || !accesses[1].Selection.Empty {
			t.Errorf("%s: got %+v, %v", column, accesses, err)
		}
	}
}
