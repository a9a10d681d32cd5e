package pushdown

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/sqlparse"
)

// analyze takes every relation but "plain" for a table t with the columns id, which is its key, and t_n.
func analyze(t *testing.T, sql string) (Analysis, *query.Bound) {
	t.Helper()
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	b := &query.Bound{Statement: statements[0], Traits: map[string]query.Traits{
		"count": {Aggregate: true}, "sum": {Aggregate: true}, "rank": {Aggregate: true}, "random": {Volatile: true},
	}}
	b.Evaluate = func(string, []query.Param) (uint32, [][]byte, error) { return 0, nil, errors.New("no sidecar") }
	b.Tables = make([]*schema.Table, len(b.Relations))
	for i, relation := range b.Relations {
		if name := relation.Node.Relname; name != "plain" {
			b.Tables[i] = &schema.Table{Schema: "public", Name: name, UniqueKeys: []schema.UniqueKey{{Columns: []int{1}}}, Columns: []schema.Column{
				{Number: 1, Name: "id", BaseType: pgtype.Int4OID, NotNull: true}, {Number: 2, Name: name + "_n", BaseType: pgtype.Int4OID},
			}}
		}
	}
	return Analyze(meaning.New(b)), b
}

func text(node *pg.Node) string {
	sql, _ := meaning.Deparse(node) // a failure shows as a difference
	return sql
}

func TestWhatIsPushedDown(t *testing.T) {
	// Each case gives what is known of table a.
	for sql, want := range map[string]string{
		"SELECT FROM a, plain WHERE a_n > 1 AND x = 2 AND a.id = plain.id AND a_n < random()": "a_n > 1",
		"SELECT FROM public.a WHERE public.a.id = 1 AND 1 = 0":                                "id = 1; 1 = 0",
		"SELECT FROM a JOIN b ON a_n = b.id AND a.id = 1":                                     "id = 1; a_n in b.id",
		"SELECT FROM a LEFT JOIN b ON a_n = b.id AND a.id = 1":                                "",
		"SELECT FROM b LEFT JOIN a ON a_n IS NULL WHERE a.id IS NULL AND a.id > 1":            "a_n IS NULL; id > 1",
		"SELECT FROM a FULL JOIN b USING (id) WHERE id = 1 AND coalesce(a_n, 0) = 0":          "",
		"SELECT FROM b RIGHT JOIN a USING (id) WHERE id = 1":                                  "id = 1",
		"SELECT FROM a NATURAL RIGHT JOIN plain WHERE a_n IS NULL":                            "",
		"SELECT FROM (SELECT a_n + 1 FROM a) q (x), b WHERE x = 2":                            "(a_n + 1) = 2",
		"SELECT FROM (SELECT a_n, sum(id) s FROM a GROUP BY 1) q WHERE a_n = 1 AND s = 2":     "a_n = 1",
		"SELECT FROM (SELECT a_n, rank() OVER () FROM a) q WHERE a_n = 1":                     "",
		"SELECT FROM (SELECT * FROM a LIMIT 5) q WHERE a_n = 1":                               "",
		"SELECT FROM (SELECT * FROM a OFFSET 0) q WHERE a_n = 1":                              "a_n = 1",
		"WITH q AS (TABLE a) SELECT FROM q, q r WHERE q.id = 1":                               "",
		"SELECT (SELECT 1 FROM a WHERE id = b_n) FROM b":                                      "id in b.b_n",
		"SELECT (SELECT 1 FROM a, plain WHERE a.id = b_n) FROM b":                             "",
		"SELECT (SELECT 1 FROM b WHERE a_n = 1) FROM a":                                       "",
		"SELECT (SELECT 1 FROM c b, (SELECT FROM a WHERE a_n = b.id) q) FROM b":               "a_n in b.id",
		"SELECT (SELECT 1 FROM c b, LATERAL (SELECT FROM a WHERE a_n = b.id) q) FROM b":       "a_n in c.id",
		"SELECT FROM a WHERE EXISTS (SELECT FROM b WHERE id = a_n)":                           "a_n in b.id",
		"SELECT FROM a WHERE EXISTS (SELECT count(*) FROM b WHERE id = a_n)":                  "",
		"SELECT FROM a WHERE NOT EXISTS (SELECT FROM b WHERE id = a_n)":                       "",
		"SELECT FROM a WHERE a_n IN (SELECT id FROM b LIMIT 1)":                               "a_n in b.id",
		"SELECT FROM b WHERE b_n NOT IN (SELECT id FROM a)":                                   "",
		"UPDATE a SET a_n = 1 FROM (VALUES (1), (2)) v (x) WHERE id = x":                      "id = ANY(ARRAY[1, 2])",
		"UPDATE b SET b_n = (SELECT 1 FROM a WHERE id = b_n)":                                 "id in b.b_n",
		"UPDATE b SET b_n = 1 RETURNING (SELECT 1 FROM a WHERE id = b_n)":                     "",
	} {
		analysis, b := analyze(t, sql)
		var got []string
		for i, mention := range analysis.Mentions {
			if b.Relations[i].Node.Relname != "a" {
				continue
			}
			for _, conjunct := range mention.Conjuncts {
				got = append(got, text(conjunct))
			}
			for _, l := range mention.Links {
				parent := b.Tables[l.Parent]
				got = append(got, fmt.Sprintf("%s in %s.%s", b.Tables[i].Columns[l.Column].Name, parent.Name, parent.Columns[l.ParentColumn].Name))
			}
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("%s: got %q, want %q", sql, got, want)
		}
	}
}

func TestLeads(t *testing.T) {
	const join = " FROM a LEFT JOIN b ON b_n = a.id "
	for sql, want := range map[string]string{
		"SELECT *" + join + "WHERE a_n > 1 ORDER BY a_n, b_n LIMIT 1":                   "1 keys, unsettled true, idle []",
		"SELECT DISTINCT a.id" + join + "ORDER BY 1 LIMIT 1":                            "1 keys, unsettled false, idle [1]",
		"SELECT pg_catalog.count(DISTINCT a.id)" + join:                                 "0 keys, unsettled false, idle [1]",
		"SELECT * FROM a, LATERAL (SELECT sum(b_n) FROM b WHERE id = a_n) s LIMIT 1":    "0 keys, unsettled false, idle []",
		"SELECT * FROM a, LATERAL (SELECT b_n FROM b WHERE id = a_n LIMIT 1) s LIMIT 1": "",
		"SELECT pg_catalog.count(DISTINCT a_n)" + join:                                  "",
		"SELECT DISTINCT a_n" + join + "LIMIT 1":                                        "",
		"SELECT *" + join + "WHERE b_n IS NULL LIMIT 1":                                 "",
		"SELECT b_n AS a_n" + join + "ORDER BY a_n LIMIT 1":                             "",
		"SELECT count(*)" + join + "LIMIT 1":                                            "",
		"SELECT *" + join + "LIMIT 1 OFFSET 1":                                          "",
	} {
		analysis, _ := analyze(t, sql)
		got := ""
		for _, lead := range analysis.Leads {
			got += fmt.Sprintf("%d keys, unsettled %v, idle %v", len(lead.Order), lead.Unsettled, lead.Idle)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", sql, got, want)
		}
	}
}
