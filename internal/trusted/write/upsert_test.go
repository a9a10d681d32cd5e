package write

import (
	"strings"
	"testing"

	"blindrank/sqlparse"
)

func TestRedirect(t *testing.T) {
	for sql, want := range map[string]string{
		`INSERT INTO t VALUES (1) ON CONFLICT DO NOTHING`: `INSERT INTO probe AS "t" VALUES (1)`,
		`INSERT INTO s.t AS x (a) SELECT a FROM u JOIN v ON conflict ON CONFLICT (a) DO UPDATE SET a = (1) WHERE f(')') RETURNING x.a`: `INSERT INTO probe AS x (a) SELECT a FROM u JOIN v ON conflict RETURNING x.a`,
		`WITH i AS (INSERT INTO t VALUES (1) ON CONFLICT (a) DO NOTHING) INSERT INTO u VALUES (2) ON CONFLICT DO NOTHING`:              `WITH i AS (INSERT INTO probe AS "t" VALUES (1) ) INSERT INTO u VALUES (2) ON CONFLICT DO NOTHING`,
	} {
		statements, err := sqlparse.Parse(sql)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.Join(strings.Fields(redirect(statements[0], "t", "probe")), " "); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}
