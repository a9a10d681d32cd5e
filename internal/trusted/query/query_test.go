package query_test

import (
	"strings"
	"testing"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
	"blindrank/sqlparse"
)

// parse returns a statement that does not start its text, so that offsets are tested too.
func parse(t *testing.T, sql string) *query.Statement {
	t.Helper()
	statements, err := sqlparse.Parse("SELECT 'é';" + sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return statements[1]
}

func squeeze(sql string) string { return strings.Join(strings.Fields(sql), " ") }

func TestSplice(t *testing.T) {
	for sql, want := range map[string]string{
		"TABLE ONLY s.t":                                         `SELECT * FROM rows AS "t"`,
		"SELECT x.a FROM ONLY (t) x":                             `SELECT x.a FROM rows x`,
		"SELECT d.s.t.a, s . /* c */ t.* FROM s.t *":             `SELECT t.a, t.* FROM rows AS "t"`,
		"COPY t (a) TO STDOUT":                                   `COPY rows (a) TO STDOUT`,
		"UPDATE u SET (a, b) = (TABLE t)":                        `UPDATE u SET (a, b) = ( SELECT * FROM rows AS "t" )`,
		"DELETE FROM s.t WHERE s.t.a IN (SELECT s.t.a FROM s.t)": `DELETE FROM s.t WHERE s.t.a IN (SELECT t.a FROM rows AS "t" )`,
	} {
		s := parse(t, sql)
		sources := map[int]string{}
		for i, relation := range s.Relations {
			if !relation.Written {
				sources[i] = "rows"
			}
		}
		if got := squeeze(s.Splice(sources)); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", sql, got, want)
		}
	}
}

func TestNeedsRowType(t *testing.T) {
	for sql, want := range map[string]bool{
		"SELECT t.*, t.a, ROW(t.*) FROM t FOR UPDATE OF t":         false,
		"SELECT t, to_json(t), t::text FROM t ORDER BY t":          false,
		"SELECT f(a) FROM t a":                                     false,
		"SELECT f(t) FROM t, (SELECT 1 AS t) s":                    false,
		"SELECT (SELECT f(t) FROM generate_series(1, 2) t) FROM t": false,
		"SELECT (t).a, (t).* FROM t":                               false,
		"SELECT (t).f FROM t":                                      true,
		"SELECT f(t) FROM t":                                       true,
		"SELECT f(t.*) FROM t":                                     true,
		"SELECT t.f FROM t":                                        true,
		"SELECT * FROM (SELECT t FROM t) s":                        true,
		"SELECT f(a) FROM t a (b)":                                 true,
		"SELECT to_json(x) FROM t x (b)":                           true,
		"SELECT FROM t, f(t)":                                      true,
	} {
		if got := parse(t, sql).NeedsRowType(0, query.ColumnNames{{"a"}}); got != want {
			t.Errorf("%s: got %v", sql, got)
		}
	}
}

func TestIsolatedQueriesAreSplicedAndThenQuoted(t *testing.T) {
	inner := query.Isolate("SELECT '$q$''' FROM t", "v", "it's")
	s := parse(t, "SELECT FROM "+query.Isolate("SELECT * FROM "+inner+" v", "w", "")+" w")
	if len(s.Relations) != 1 || !s.Relations[0].Isolated {
		t.Fatalf("got relations %+v", s.Relations)
	}
	sql := s.Splice(map[int]string{0: "rows"}, s.QuoteIsolated()...)
	for range 2 {
		function := parse(t, sql).Tree.GetSelectStmt().FromClause[0].GetRangeFunction()
		sql = function.Functions[0].GetList().Items[0].GetFuncCall().Args[2].GetAConst().GetSval().GetSval()
	}
	if want := `(SELECT '$q$''' FROM rows AS "t" )`; squeeze(sql) != want {
		t.Errorf("the inner query is %s", sql)
	}
}

func TestTurnOff(t *testing.T) {
	for sql, want := range map[string]string{
		"COPY t (a) FROM STDIN WITH FREEZE CSV":                "COPY t (a) FROM STDIN WITH CSV",
		`COPY t FROM STDIN (NULL 'freeze', "freeze")`:          "COPY t FROM STDIN (NULL 'freeze', freeze false)",
		"COPY t FROM STDIN (FREEZE /* , */ 'on', FORMAT text)": "COPY t FROM STDIN (freeze false, FORMAT text)",
	} {
		s := parse(t, sql)
		options := s.Tree.GetCopyStmt().Options
		if got := squeeze(s.TurnOff(options, "freeze")); got != want || !query.Option(options, "freeze", false) {
			t.Errorf("%s became %s", sql, got)
		}
	}
}

func TestPartsOfTheText(t *testing.T) {
	s := parse(t, "PREPARE p (numeric(3), text /* ) AS */) AS SELECT 1 AS a")
	if got := s.Bracketed(); got != "numeric(3), text /* ) AS */" {
		t.Errorf("in the brackets is %q", got)
	}
	if got := s.After(pg.Token_AS); got != " SELECT 1 AS a" {
		t.Errorf("after AS is %q", got)
	}
}
