package rewrite

import (
	"cmp"
	"fmt"
	"testing"

	"blindrank/internal/trusted/query"
)

func TestTieBreaks(t *testing.T) {
	// Each key is shown by its relations: [] is the order of arrival.
	for sql, want := range map[string]string{
		"SELECT * FROM t ORDER BY a LIMIT 1":                       "SELECT * FROM t ORDER BY a []LIMIT 1",
		"SELECT * FROM t ORDER BY a LIMIT 1 FOR UPDATE":            "SELECT * FROM t ORDER BY a [0]LIMIT 1 FOR UPDATE",
		"SELECT * FROM t ORDER BY a * id OFFSET 1":                 "SELECT * FROM t ORDER BY a * id []OFFSET 1",
		"SELECT * FROM (TABLE t ORDER BY a) q LIMIT 1":             "SELECT * FROM (TABLE t ORDER BY a[]) q LIMIT 1",
		"SELECT * FROM (TABLE t ORDER BY id) q ORDER BY a LIMIT 1": "SELECT * FROM (TABLE t ORDER BY []id) q ORDER BY a []LIMIT 1",
		"SELECT FROM t JOIN u ON t.id = u.a ORDER BY t.a LIMIT 1":  "SELECT FROM t JOIN u ON t.id = u.a ORDER BY t.a [1]LIMIT 1",
		"SELECT FROM (SELECT t.a FROM t, u) q ORDER BY a LIMIT 1":  "SELECT FROM (SELECT t.a FROM t, u[0 1]) q ORDER BY a []LIMIT 1",
		"SELECT * FROM t LIMIT 1":                                  "",
		"SELECT * FROM t ORDER BY a":                               "",
		"SELECT DISTINCT a FROM t ORDER BY a LIMIT 1":              "",
		"SELECT * FROM t ORDER BY a FETCH FIRST 1 ROW WITH TIES":   "",
	} {
		var edits []query.Edit
		for _, tie := range new(session).access(t, sql).TieBreaks {
			edits = append(edits, query.Insert(tie.At, fmt.Sprint(tie.Relations)))
		}
		if got := query.Apply(sql, edits); got != cmp.Or(want, sql) {
			t.Errorf("got %s, want %s", got, cmp.Or(want, sql))
		}
	}
}
