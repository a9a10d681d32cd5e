package explain

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
	"blindrank/sqlparse"
)

func lines(t *testing.T, sql string, inner ...string) ([]string, error) {
	t.Helper()
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		t.Fatal(err)
	}
	options, err := ReadOptions(statements[0].Tree.GetExplainStmt())
	if err != nil {
		return nil, err
	}
	table := &schema.Table{Name: `a "b"`}
	source := plan.NewSource(&vault.Snapshot{Table: table}, seal.NewKeys([32]byte{}))
	access := &plan.Access{Join: plan.NewJoin([]*plan.Source{source}), Obstacle: errors.New("it has no LIMIT")}
	return options.Lines(&fetch.Read{Accesses: []*plan.Access{access}}, time.Now(), inner)
}

func TestFormats(t *testing.T) {
	text, _ := lines(t, "EXPLAIN (ANALYZE off) TABLE t", "Sort", "  ->  Scan", "Planning Time: 1 ms")
	want := `Custom Scan (blindrank)
  Relation Name: a "b"
  Method: fallback
  Reason: it has no LIMIT
  S1 Learns: which columns of a table were read, or that its rows were
  S2 Learns: nothing
  ->  Sort
        ->  Scan`
	if got := strings.Join(text, "\n"); got != want {
		t.Errorf("got\n%s", got)
	}

	encoded, _ := lines(t, "EXPLAIN (FORMAT JSON) TABLE t", `[{"Plan": {"Node Type": "Sort", "Plan Rows": 7}}]`)
	var plans []struct {
		Plan struct {
			Name  string `json:"Relation Name"`
			Rows  int    `json:"Plan Rows"`
			Plans []map[string]json.RawMessage
		}
	}
	if err := json.Unmarshal([]byte(encoded[0]), &plans); err != nil || plans[0].Plan.Name != `a "b"` || plans[0].Plan.Rows != 7 || len(plans[0].Plan.Plans) != 1 {
		t.Errorf("got %v from %s", err, encoded)
	}

	if _, err := lines(t, "EXPLAIN (FORMAT XML) TABLE t"); !sqlerr.Is(err, sqlerr.FeatureNotSupported) {
		t.Errorf("XML gave %v", err)
	}
}

func TestATokenShowsNoSecret(t *testing.T) {
	sum := token.Sum{Width: 16, Offset: 12345, Terms: []token.Addend{
		{Page: token.Page{ID: token.ID{0xaa}}, Weight: 2, Nulls: token.Nullable},
		{Page: token.Page{ID: token.ID{0xbb}}, Weight: -1, Nulls: token.Filled, Fill: 12345},
	}}
	got := describeToken(&token.Token{
		Operation: token.Top, K: 16, Tables: []token.Table{{ID: token.ID{0xcc}}}, Keys: []token.Key{{Sum: sum}},
		Filter: token.Filter{Sums: []token.Sum{sum}, Steps: []token.Step{
			{Op: token.AtLeast, Constant: 12345, Flip: true}, {Op: token.IsNull}, {Op: token.Not}, {Op: token.Or, Operand: 2},
		}},
	})
	want := strings.ReplaceAll("table cc000000, k' = 16, filter (SUM vs ? (16 bits) or not SUM null?), key SUM (16 bits, nulls last)",
		"SUM", "+2*aa000000 -1*coalesce(bb000000, ?)")
	if got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}
