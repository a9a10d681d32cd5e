package plan

import (
	"math/big"
	"reflect"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

func whole(n int64) *cell.Number { return new(cell.Exactly(big.NewRat(n, 1))) }

// integers returns a table of two integer columns, of which the first is unique.
func integers(number uint64, values ...[2]int64) table {
	var rows []schema.Row
	for _, v := range values {
		cells := cell.TypeOf(pgtype.Int4OID)
		rows = append(rows, schema.Row{encode(cells, *whole(v[0])), encode(cells, *whole(v[1]))})
	}
	tb := newTable(number, []schema.Column{{BaseType: pgtype.Int4OID}, {BaseType: pgtype.Int4OID}}, rows)
	tb.Table.UniqueKeys = []schema.UniqueKey{{Columns: []int{1}}}
	return tb
}

func (tb table) fetchAll() (rows []vault.Row) {
	for _, row := range tb.rows {
		rows = append(rows, vault.Row{Values: row})
	}
	return rows
}

func TestJoinTrees(t *testing.T) {
	for _, c := range []struct {
		name              string
		parentColumn      int // that the child's second column equals
		optional, expands bool
		rows              int64
	}{
		{"by a unique key", 0, false, false, 3},
		{"LEFT, by a unique key", 0, true, false, 4},
		{"by no key", 1, false, true, 4},
	} {
		parent := integers(1, [2]int64{1, 1}, [2]int64{2, 1})
		child := integers(2, [2]int64{10, 1}, [2]int64{11, 1}, [2]int64{12, 2}, [2]int64{13, 3})
		parent.Optional = c.optional
		j := NewJoin([]*Source{parent.Source, child.Source})
		on := []Equality{{child.columns[1], parent.columns[c.parentColumn]}}
		if c.optional {
			if err := j.Attach(parent.Source, on); err != nil {
				t.Fatal(err)
			}
			on = nil
		}
		if rest, err := j.Connect(on); err != nil || rest != nil {
			t.Fatalf("%s: got %v, %v", c.name, rest, err)
		}
		rows, all := new(Ranking).Certain(j, [][]vault.Row{parent.fetchAll(), child.fetchAll()}, 16)
		if j.root() != child.Source || j.Expands() != c.expands || rows != c.rows || !all {
			t.Errorf("%s: the root is %s, Expands is %v, and there are %d rows", c.name, j.root().Table.Name, j.Expands(), rows)
		}
	}
}

// public clears the fields of a filter that the servers get only shares of.
func public(f token.Filter) token.Filter {
	for i, step := range f.Steps {
		f.Steps[i] = token.Step{Op: step.Op, Operand: step.Operand}
	}
	for i := range f.Sums {
		f.Sums[i].Offset = 0
	}
	return f
}

func TestATokenShowsNeitherConstantNorDirection(t *testing.T) {
	column := integers(1, [2]int64{1, 5}, [2]int64{2, 90}).columns[1].Expr()
	var first *token.Filter
	for _, c := range []Comparison{Less, Less | Equal, Greater, Greater | Equal} {
		for _, n := range []*cell.Number{whole(50), whole(5), whole(-1e9), whole(1e9), nil} {
			filter, err := Compare(column, c, Constant(cell.Integer, n))
			if err != nil {
				t.Fatal(err)
			}
			shape := public(filter.Token())
			if first == nil {
				first = &shape
			}
			if !reflect.DeepEqual(shape, *first) {
				t.Errorf("comparison %d with %v shows %+v, not %+v", c, n, shape, *first)
			}
		}
	}
}
