package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
)

const manyTies = `CREATE TABLE m (id integer PRIMARY KEY, a integer, label text);
	INSERT INTO m SELECT i, i % 3, md5(i::text) FROM generate_series(1, 15000) i`

func TestTiesBeyondTheServersKeys(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers, manyTies)
	const tied = "SELECT * FROM m ORDER BY a, label LIMIT 5"
	w.same(t, tied)
	if plan := w.plan(t, tied); plan.Method != "fallback" || plan.Retries == 0 {
		t.Errorf("5,000 ties gave %+v", plan)
	}
	w.noFallback(t)
	w.refused(t, sqlerr.FeatureNotSupported, tied)

	const few = "SELECT * FROM n ORDER BY b, label, id LIMIT 15"
	w.same(t, few)
	if plan := w.plan(t, few); plan.Retries != 1 || plan.RowsFetched != 16+32 {
		t.Errorf("a tie across the 16th row gave %+v", plan)
	}
}

func TestRowLimitRanksAndResumes(t *testing.T) {
	w := newTwin(t)
	writer := w.another(t)
	w.same(t, numbers)
	w.noFallback(t)
	fetch := func(limits ...uint32) (sent messages) {
		for _, limit := range limits {
			sent = append(sent, &pgproto3.Execute{Portal: "p", MaxRows: limit})
		}
		return append(sent, &pgproto3.Sync{})
	}
	open := func(sql string) messages {
		return messages{&pgproto3.Parse{Query: sql}, &pgproto3.Bind{DestinationPortal: "p"}}
	}
	for _, sql := range []string{
		"SELECT id FROM n ORDER BY b, id",
		"SELECT b FROM n WHERE a > 0 ORDER BY b * 0.1::real DESC",
		"SELECT label FROM n ORDER BY b, label",
	} {
		w.sameWire(t, 1, append(open(sql), fetch(3, 13, 1, 40, 100, 0, 5)...)...)
	}

	// Ties fall anew at each ranking, and a later write is outside the snapshot.
	execute(t, w.blind, "BEGIN")
	answers := converse[*pgproto3.ReadyForQuery](t, w.blind, 1, append(open("SELECT id FROM n ORDER BY b / 10"), fetch(10)...))
	writer.same(t, "INSERT INTO n (id, b) VALUES (0, 28)")
	answers = append(answers, converse[*pgproto3.ReadyForQuery](t, w.blind, 1, fetch(slices.Repeat([]uint32{10}, 30)...))...)
	rows := slices.DeleteFunc(answers, func(m string) bool { return !strings.Contains(m, "DataRow") })
	slices.Sort(rows)
	distinct := slices.Compact(slices.Clone(rows))
	if len(rows) != 300 || len(distinct) != 300 {
		t.Errorf("the portal gave %d rows, not each of 300 once", len(rows))
	}
}

func TestReadOnlyTransactionsStream(t *testing.T) {
	w := newTwin(t)
	w.same(t, manyTies)
	w.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", "SELECT sum(a) FROM m", "SELECT stddev(a) FROM m", "SELECT label FROM m WHERE id < 3 GROUP BY id")
	w.same(t, "COMMIT", "SELECT count(*) FROM pg_class WHERE relname LIKE 'blindrank%'")
	w.samePsql(t, "", "BEGIN READ ONLY;\n\\copy (SELECT * FROM m ORDER BY label LIMIT 3) TO STDOUT")
}

func TestViews(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers, "CREATE VIEW scored (key, score) AS SELECT id, a + 2 * b FROM n WHERE label <> 'n3'",
		"CREATE VIEW best AS SELECT * FROM scored ORDER BY score DESC NULLS LAST, key LIMIT 5",
		"CREATE VIEW totals AS SELECT label, sum(a) FROM n GROUP BY label", "TABLE totals",
		"CREATE ROLE viewer; GRANT viewer TO blindrank; GRANT SELECT ON best TO viewer")
	w.samePsql(t, "", "\\dv\n\\d+ best")
	w.noFallback(t)
	w.same(t, "SELECT public.best.key FROM best", "WITH n AS (SELECT 1) SELECT * FROM best b, n", "SET ROLE viewer", "TABLE best")
	w.sameError(t, "SELECT * FROM scored ORDER BY key LIMIT 1")
	w.same(t, "RESET ROLE")
	w.refused(t, sqlerr.FeatureNotSupported, "INSERT INTO scored (key) VALUES (0)", "COPY best TO STDOUT",
		"CREATE VIEW barrier WITH (security_barrier) AS TABLE n", "CREATE VIEW sly AS SELECT table_to_xml('n', true, true, '')")
	w.same(t, "DROP TABLE n CASCADE; DROP ROLE viewer")
	w.sameError(t, "TABLE best")
}
