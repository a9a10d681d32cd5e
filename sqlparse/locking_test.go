package sqlparse

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestLockingReachesWhatPostgreSQLLocks(t *testing.T) {
	// Strengths go from KEY SHARE (2) to UPDATE (5), and policies from waiting (1) to NOWAIT (3).
	for sql, want := range map[string]string{
		"SELECT FROM a, b x JOIN c ON true FOR SHARE OF x":                          "b 3 1",
		"SELECT FROM a TABLESAMPLE system (1), (SELECT FROM b) s FOR UPDATE":        "a 5 1, b 5 1",
		"SELECT FROM a, (SELECT FROM a x, (TABLE b) y) s FOR KEY SHARE OF s":        "a 2 1, b 2 1",
		"SELECT FROM (SELECT FROM a) s, b a FOR UPDATE OF a":                        "b 5 1",
		"SELECT (TABLE a) FROM b JOIN c ON (TABLE d) WHERE (TABLE e) FOR UPDATE":    "b 5 1, c 5 1",
		"WITH w AS (TABLE a) SELECT FROM w, f((TABLE b)) FOR UPDATE":                "",
		"SELECT FROM (TABLE a FOR UPDATE SKIP LOCKED) s FOR SHARE":                  "a 5 2",
		"SELECT FROM a, b FOR SHARE NOWAIT FOR NO KEY UPDATE OF b SKIP LOCKED":      "a 3 3, b 4 3",
		"UPDATE a SET x = 1 WHERE id = (SELECT id FROM a b FOR UPDATE SKIP LOCKED)": "a 5 2",
	} {
		var locked []string
		for _, r := range parseOne(t, sql).Relations {
			if r.Locking != nil {
				locked = append(locked, fmt.Sprintf("%s %d %d", r.Node.Relname, r.Locking.Strength, r.Locking.WaitPolicy))
			}
		}
		slices.Sort(locked)
		if got := strings.Join(locked, ", "); got != want {
			t.Errorf("%s locks %q, want %q", sql, got, want)
		}
	}
}
