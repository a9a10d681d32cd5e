package sqlparse

import (
	"testing"

	"blindrank/internal/trusted/query"
)

func TestWhereSortKeysStand(t *testing.T) {
	for sql, want := range map[string]string{
		"TABLE t ORDER BY a": "TABLE t ORDER BY <a>",
		"SELECT f() OVER (ORDER BY b) FROM t ORDER BY ((a)) + 1 LIMIT 1": "SELECT f() OVER (ORDER BY b) FROM t ORDER BY <((a)) + 1 >LIMIT 1",
		"(TABLE t) ORDER BY t.limit, COLLATION FOR (a) FOR UPDATE;":      "(TABLE t) ORDER BY <t.limit, COLLATION FOR (a) >FOR UPDATE",
		"(TABLE t ORDER BY (TABLE u ORDER BY b LIMIT 1)) OFFSET 1":       "(TABLE t ORDER BY <(TABLE u ORDER BY <b >LIMIT 1)>) OFFSET 1",
		"SELECT FROM (SELECT FROM ((a JOIN b ON (x))) WHERE y) q":        "SELECT FROM (SELECT FROM ((a JOIN b ON (x))) WHERE y<>) q",
		"SELECT a IS DISTINCT FROM b FROM ONLY (a), b FOR SHARE":         "SELECT a IS DISTINCT FROM b FROM ONLY (a), b <>FOR SHARE",
	} {
		statement := parseOne(t, sql)
		var edits []query.Edit
		for _, span := range statement.Orders {
			edits = append(edits, query.Insert(span.Start, "<"), query.Insert(span.End, ">"))
		}
		if got := query.Apply(statement.SQL, edits); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
