package sqlparse

import (
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

func parseOne(t *testing.T, sql string) *query.Statement {
	t.Helper()
	statements, err := Parse(sql)
	if err != nil || len(statements) != 1 {
		t.Fatalf("%s: %d statements, %v", sql, len(statements), err)
	}
	return statements[0]
}

func squeeze(sql string) string { return strings.Join(strings.Fields(sql), " ") }

func TestStopAfter(t *testing.T) {
	for sql, want := range map[string]string{
		"SELECT * FROM t ORDER BY a + b STOP AFTER 2":                 "SELECT * FROM t ORDER BY a + b DESC NULLS LAST LIMIT 2",
		"select * from t ordered by a stop by $1":                     "select * from t ORDER by a DESC NULLS LAST LIMIT $1",
		"TABLE t ORDER BY f(a, b), c ASC, d NULLS FIRST STOP AFTER 1": "TABLE t ORDER BY f(a, b) DESC NULLS LAST , c ASC, d DESC NULLS FIRST LIMIT 1",
		"TABLE t ORDER BY a -- why\nOFFSET 1 STOP /* c */ AFTER 2":    "TABLE t ORDER BY a -- why DESC NULLS LAST OFFSET 1 LIMIT 2",
		"TABLE t ORDER BY stop, t.desc STOP AFTER 1":                  "TABLE t ORDER BY stop DESC NULLS LAST , t.desc DESC NULLS LAST LIMIT 1",
		"TABLE t STOP AFTER least($1, 3)":                             "TABLE t LIMIT least($1, 3)",
		"TABLE t STOP AFTER 3":                                        "TABLE t LIMIT 3",
		"SELECT (TABLE u ORDER BY x STOP AFTER 1) FROM t ORDER BY a":  "SELECT (TABLE u ORDER BY x DESC NULLS LAST LIMIT 1) FROM t ORDER BY a",
		"SELECT (TABLE u ORDER BY x) FROM t ORDER BY a STOP AFTER 1":  "SELECT (TABLE u ORDER BY x) FROM t ORDER BY a DESC NULLS LAST LIMIT 1",
	} {
		if got := squeeze(parseOne(t, sql).SQL); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", sql, got, want)
		}
	}
}

func TestTheFetchSettingNeedsNoQuotes(t *testing.T) {
	for sql, want := range map[string]string{
		"SET LOCAL blindrank.fetch = direct": `SET LOCAL blindrank."fetch" = direct`,
		"SHOW BlindRank.FETCH":               `SHOW BlindRank."fetch"`,
		"ALTER ROLE a RESET blindrank.fetch": `ALTER ROLE a RESET blindrank."fetch"`,
	} {
		if got := parseOne(t, sql).SQL; got != want {
			t.Errorf("%s became %s", sql, got)
		}
	}
}

func TestValidSQLIsUntouched(t *testing.T) {
	for _, sql := range []string{
		"SELECT stop after, ordered by FROM t ORDER BY a LIMIT 1",
		`SELECT 'ORDER BY a STOP AFTER 1', $$STOP AFTER 1$$, "stop" after -- STOP AFTER 1`,
		"CREATE TRIGGER stop AFTER INSERT ON t EXECUTE FUNCTION f()",
	} {
		if got := parseOne(t, sql).SQL; got != sql {
			t.Errorf("%s became %s", sql, got)
		}
	}
}

func TestOnlyASCIILettersFold(t *testing.T) {
	if _, err := Parse("TABLE t ſtop AFTER 1"); !sqlerr.Is(err, sqlerr.SyntaxError) {
		t.Errorf("got %v, want a syntax error", err)
	}
}

func TestErrorsPointIntoTheClientsText(t *testing.T) {
	const sql = "SELECT 'é'; SELECT é FROM t ORDER BY a, b STOP AFTER 2 oops"
	want := int32(len([]rune(sql)) - len("oops") + 1)
	if _, err := Parse(sql); !sqlerr.Is(err, sqlerr.SyntaxError) || sqlerr.From(err).Position != want {
		t.Errorf("got %+v, want a syntax error at %d", err, want)
	}
	for _, bad := range []string{"SELECT '\xff'", "SELECT 1\x00; DROP TABLE t"} {
		if _, err := Parse(bad); !sqlerr.Is(err, sqlerr.CharacterNotInRepertoire) {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestCTEsHideTablesOnlyInScope(t *testing.T) {
	for sql, want := range map[string][]string{
		"WITH t AS (TABLE t) TABLE t":                                   {`"t"`},
		"WITH RECURSIVE a AS (TABLE b), b AS (TABLE a) TABLE a":         nil,
		"WITH a AS (TABLE b), b AS (TABLE a) TABLE s.b":                 {`"b"`, `"s"."b"`},
		"SELECT FROM (WITH t AS (SELECT) TABLE t) x, t FOR UPDATE OF x": {`"t"`},
		"WITH t AS (SELECT) INSERT INTO t TABLE t":                      {`"t"`},
	} {
		var got []string
		for _, r := range parseOne(t, sql).Relations {
			got = append(got, r.SQL())
		}
		slices.Sort(got)
		if !slices.Equal(got, want) {
			t.Errorf("%s mentions %v, want %v", sql, got, want)
		}
	}
}

func TestDeepStatementsAreRefused(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	const n = 100_000
	for _, sql := range []string{
		"SELECT 1" + strings.Repeat("+1", n),
		"SELECT " + strings.Repeat("(", n) + "1" + strings.Repeat(")", n),
		"SELECT " + strings.Repeat("NOT ", n) + "true",
		"SELECT 1" + strings.Repeat("::int", n),
		"SELECT 1, 2" + strings.Repeat(" UNION SELECT 1, 2", n),
		"SELECT FROM t" + strings.Repeat(" JOIN t USING (a, b)", n),
		"SELECT " + strings.Repeat("(", 300) + "1" + strings.Repeat(strings.Repeat("+1", 300)+")", 300),
		"SELECT " + strings.Repeat("(", 1700) + "x" + strings.Repeat(" = 1 AND b OR c)", 1700),
	} {
		if _, err := Parse(sql); !sqlerr.Is(err, sqlerr.StatementTooComplex) {
			t.Errorf("%.40s: %v", sql, err)
		}
	}
	parseOne(t, "SELECT 1"+strings.Repeat("+1", maxDepth-10))
	parseOne(t, "INSERT INTO t VALUES (-1, NULL)"+strings.Repeat(", (-1, NULL)", 10_000))
	parseOne(t, "SELECT FROM t WHERE a = 0"+strings.Repeat(" OR a = 1", 10_000))
}
