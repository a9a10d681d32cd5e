package demand

import (
	"cmp"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/sqlparse"
)

// demandOf takes every relation for a table of the integers a, b and c, with an index on c.
func demandOf(t *testing.T, sql string) *Demand {
	t.Helper()
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		t.Fatal(err)
	}
	table := &schema.Table{Trees: []schema.Tree{{Keys: []schema.TreeKey{{Column: 3}}}}}
	for i, name := range []string{"a", "b", "c"} {
		table.Columns = append(table.Columns, schema.Column{Number: i + 1, Name: name, BaseType: pgtype.Int4OID})
	}
	b := &query.Bound{Statement: statements[0]}
	for range b.Relations {
		b.Tables = append(b.Tables, table)
	}
	return Of(b)
}

func TestWhatIsNeededOfTableT(t *testing.T) {
	for sql, want := range map[string]string{ // columns, the filter's, the number of links, indexes
		"SELECT count(*) FROM t":                                                  "[] [] 0 []",
		"SELECT a FROM t WHERE b > 1 AND c + 1 > 2":                               "[1 2 3] [2] 0 []",
		"SELECT t FROM t WHERE b > 1 OR c + 1 > 2":                                "[1 2 3] [] 0 []",
		"SELECT u.c FROM t JOIN u USING (b)":                                      "[2] [] 1 []",
		"SELECT 1 FROM t LEFT JOIN u ON t.a = u.a AND t.b = 1":                    "[1 2] [] 0 []",
		"SELECT 1 FROM u LEFT JOIN t ON t.a = u.a WHERE t.b IS NULL":              "[1 2] [] 1 []",
		"SELECT 1 FROM u WHERE EXISTS (SELECT * FROM t WHERE a = u.b)":            "[1] [] 1 []",
		"SELECT (SELECT max(a) FROM t WHERE b = u.c AND a < 9) FROM u":            "[1 2] [1] 1 [[2]]",
		"SELECT 1 FROM t WHERE a IN (SELECT b FROM u)":                            "[1 2] [] 1 []",
		"SELECT 1 FROM t WHERE a NOT IN (SELECT b FROM u)":                        "[1 2] [] 0 []",
		"SELECT 1 FROM t, u WHERE t.a = u.a AND t.b = 1 OR t.a = u.a AND u.c = 1": "[1 2] [] 1 []",
		"SELECT 1 FROM t, u WHERE t.a = u.a AND t.b = 1 OR t.a = u.b":             "[1 2] [] 0 []",
		"SELECT 1 FROM u WHERE NOT EXISTS (SELECT FROM t WHERE c = u.a)":          "[3] [] 1 [[3]]",
		"SELECT 1 FROM t WHERE NOT EXISTS (SELECT FROM u WHERE t.a = 1)":          "[1] [] 0 []",
	} {
		d, relation := demandOf(t, sql), 0
		for d.bound.Relations[relation].Node.Relname != "t" {
			relation++
		}
		var tested []int
		filter, err := d.Filter(relation)
		if filter != nil {
			tested = filter.Columns
		}
		if got := fmt.Sprint(d.Columns(relation), tested, len(d.Links(relation)), d.Indexes(relation)); got != want || err != nil {
			t.Errorf("%s: got %s, %v; want %s", sql, got, err, want)
		}
	}
}

func TestNumericsCompareAsTheirIntegers(t *testing.T) {
	values := []int64{-1 << 63, -10001, -10000, -1, 0, 1, 9999, 10000, 10001, 1e8, 1e8 + 1, 1<<63 - 1}
	for _, a := range values {
		for _, b := range values {
			if got := compareNumerics(integerAsNumeric(a), integerAsNumeric(b)); got != cmp.Compare(a, b) {
				t.Errorf("%d against %d gives %d", a, b, got)
			}
		}
	}
}

func TestLike(t *testing.T) {
	for pattern, want := range map[string]bool{
		"aéa%": true, "aéa": false, "%": true, "a%a%": true, "a_a\\%": true, "a__a%": false, "aé%éa%": false, "%\\%": true, "%a": false,
	} {
		if likeMatcher([]byte(pattern))([]byte("aéa%")) != want {
			t.Errorf("%s: want %t", pattern, want)
		}
	}
}
