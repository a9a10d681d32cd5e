package allow

import (
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
	"blindrank/sqlparse"
)

func parse(t *testing.T, sql string) *query.Statement {
	t.Helper()
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	return statements[0]
}

func TestClasses(t *testing.T) {
	for want, statements := range map[Class][]string{
		TransactionControl: {"BEGIN", "ROLLBACK TO s"},
		SessionState:       {"SET x = 1", "FETCH c", "PREPARE p AS TABLE t", "EXECUTE p", "LOCK t"},
		Data:               {"TABLE t", "EXPLAIN ANALYZE DELETE FROM t", "COPY t FROM STDIN", "DECLARE c CURSOR FOR TABLE t"},
		Definition: {"CREATE TABLE t ()", "TRUNCATE t", "DROP VIEW v", "ALTER TABLE t ADD a integer", "CREATE EXTENSION citext", "ALTER INDEX i SET (fillfactor = 50)",
			"SELECT * INTO u FROM t", "REFRESH MATERIALIZED VIEW m", "DROP POLICY IF EXISTS p ON t"},
		Routine:     {"DO $$ BEGIN END $$", "CALL p(1)"},
		Database:    {"CREATE DATABASE d TEMPLATE template0", "DROP DATABASE d"},
		Maintenance: {"VACUUM", "REINDEX TABLE t"},
	} {
		for _, sql := range statements {
			if got, err := Classify(parse(t, sql)); got != want || err != nil {
				t.Errorf("%s: got class %d, want %d: %v", sql, got, want, err)
			}
		}
	}
}

func TestRefusalsSayWhatAndHowElse(t *testing.T) {
	refusals := map[string]string{
		"CREATE FUNCTION blindrank_f() RETURNS integer RETURN 1":                         "the proxy's",
		"ALTER FUNCTION f RENAME TO blindrank_f":                                         "the proxy's",
		"CREATE AGGREGATE a (text) (sfunc = textcat, stype = text, finalfunc = ts_stat)": "ts_stat",
		"CREATE OPERATOR + (function = f, rightarg = text)":                              "CREATE OPERATOR",
		"ALTER TABLE t ENABLE ALWAYS TRIGGER g":                                          "EnableAlwaysTrig",
		"ALTER TABLE v SET (security_invoker)":                                           "SetRelOptions",
		"EXPLAIN EXECUTE p":                                                              "EXPLAIN EXECUTE",
		"EXPLAIN ANALYZE CREATE TABLE u AS TABLE t":                                      "from a query",
		"CREATE TABLE u AS EXECUTE p":                                                    "AS EXECUTE",
		"COPY t TO PROGRAM 'cat'":                                                        "file or program",
		"CREATE TABLE u () INHERITS (t)":                                                 "inheritance",
		"CREATE TEMP VIEW v AS TABLE t":                                                  "temporary view",
		"CREATE SCHEMA s CREATE TABLE t ()":                                              "CREATE SCHEMA",
		"CREATE EXTENSION dblink":                                                        "dblink",
		"CREATE DATABASE d TEMPLATE other":                                               "template",
		"ALTER TABLE t ADD a integer, INHERIT u":                                         "AddInherit",
		"SELECT ('TABLE t'::text).ts_stat":                                               "ts_stat",
		"CREATE TABLE t (a xml DEFAULT table_to_xml('t'))":                               "table_to_xml",
		"UPDATE t SET (a, b) = (SELECT 1, pg_catalog.lo_creat())":                        "lo_creat",
		"TABLE pg_temp.blindrank_spool_1":                                                "the proxy's",
	}
	for _, name := range sidecar.Helpers {
		refusals["SELECT "+name+"()"] = name
	}
	for sql, words := range refusals {
		_, err := Classify(parse(t, sql))
		if e := sqlerr.From(err); !strings.Contains(e.Message, words) || e.Hint == "" {
			t.Errorf("%s: got %v, want a refusal with %q and a hint", sql, err, words)
		}
	}
	if !slices.Contains(sidecar.Helpers, query.Isolator) {
		t.Errorf("a client may call %s, which runs any SQL", query.Isolator)
	}
}
