package plan

import (
	"math/big"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"pgregory.net/rapid"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

func TestDriftBoundsPostgreSQLsRounding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tb := drawTable(t)
		f := tb.drawFormula(t, rapid.IntRange(0, 3).Draw(t, "depth"))
		if rapid.Bool().Draw(t, "cast") { // last, where no other error can hide its own
			f = tb.cast(t, f, pick(t, "to", numberKinds...), nil)
		}
		for i, row := range tb.rows {
			exact, got := f.exact(row), f.values[i]
			switch {
			case (exact == nil) != (got == nil) || exact != nil && exact.Class != got.Class:
				t.Fatalf("%s is %v, and %v to PostgreSQL, in row%s", f.sql, exact, got, tb.describe(row))
			case exact == nil || exact.Class != cell.Finite || f.unbounded():
			case abs(sub(exact.Value, got.Value)).Cmp(f.drift) > 0:
				t.Fatalf("%s is %v, and %v to PostgreSQL, beyond drift %v, in row%s", f.sql, exact, got, f.drift, tb.describe(row))
			case abs(got.Value).Cmp(f.magnitude()) > 0:
				t.Fatalf("%s is %v, beyond magnitude %v", f.sql, got, f.magnitude())
			}
		}
	})
}

// PostgreSQL rounds (10^24 + 1) / 1000 to a whole number. The column's statistics
// say nothing of such a value, but that it overflowed.
func TestAQuotientOfHugeNumericsDrifts(t *testing.T) {
	huge := encode(cell.Type{Kind: cell.Numeric}, cell.Exactly(add(cell.Power(10, 24), one)))
	tb := newTable(1, []schema.Column{{BaseType: pgtype.NumericOID, Modifier: -1}}, []schema.Row{{huge}})
	quotient, err := Operate("/", tb.columns[0].Expr(), Constant(cell.Integer, whole(1000)))
	if err != nil || quotient.driftless() || quotient.monotone {
		t.Errorf("got %+v, %v", quotient, err)
	}
}

func TestSlackBoundsTheServersSum(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tb := drawTable(t)
		f := tb.drawFormula(t, 3)
		r := ruler.BySum(f.Linear())
		for _, row := range tb.rows {
			v := tb.total(t, r.Sum, row)
			if !v.finite() || f.unbounded() {
				continue
			}
			if exact := f.exact(row); v.tick > r.Span || abs(sub(r.At(v.tick).Value, exact.Value)).Cmp(r.Slack) > 0 {
				t.Fatalf("%s is %v, at tick %d of %d, which is %v ± %v", f.sql, exact, v.tick, r.Span, r.At(v.tick), r.Slack)
			}
		}
	})
}

// drawComparison draws a filter that the servers can run, and the rows that PostgreSQL passes.
func (tb table) drawComparison(t *rapid.T, depth int) (*Filter, []bool) {
	a := tb.drawFormula(t, depth)
	var b formula
	switch pick(t, "against", "a row's value", "a constant", "a formula", "an oddity") {
	case "a row's value":
		kind, n := pick(t, "kind", a.Kind, cell.Double, cell.Numeric), pick(t, "value", a.values...)
		if n != nil {
			n = new(pgCast(t, *n, a.Kind, kind))
		}
		b = tb.constant(kind, n)
	case "a constant":
		b = tb.drawConstant(t)
	case "a formula":
		b = tb.drawFormula(t, depth)
	default:
		class := pick(t, "class", cell.NaN, cell.Infinity, cell.MinusInfinity)
		b = tb.constant(pick(t, "kind", cell.Double, cell.Numeric), &cell.Number{Class: class})
	}
	if rapid.Bool().Draw(t, "swapped") {
		a, b = b, a
	}
	c := Comparison(rapid.IntRange(1, 6).Draw(t, "comparison"))
	t.Logf("%s comparison%d %s", a.sql, c, b.sql)
	filter, err := Compare(a.Expr, c, b.Expr)
	want := make([]bool, len(tb.rows))
	for row := range want {
		want[row] = pgCompare(t, a, c, b, row)
	}
	if err != nil { // any expression can be tested for NULL
		filter = a.IsNull(true)
		for row := range want {
			want[row] = a.values[row] != nil
		}
	}
	return filter, want
}

func TestFiltersAreExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tb := drawTable(t)
		a, inA := tb.drawComparison(t, 1)
		b, inB := tb.drawComparison(t, 0)
		for i, row := range tb.rows {
			for _, c := range []struct {
				name   string
				filter *Filter
				want   bool
			}{
				{"a", a, inA[i]}, {"b", b, inB[i]}, {"a AND b", All(a, b), inA[i] && inB[i]},
				{"NOT (a OR b OR false)", Any(a, b, Always(false)).Fails(), !inA[i] && !inB[i]},
			} {
				servers, proxy := tb.passes(t, c.filter.Token(), row), c.filter.holds(row)
				if servers != c.want || proxy != c.want {
					t.Fatalf("%s is %v, but %v to the servers and %v to the proxy, in row%s", c.name, c.want, servers, proxy, tb.describe(row))
				}
			}
		}
	})
}

// A trial is a ranking, and what PostgreSQL makes of it.
type trial struct {
	table
	*Ranking
	join   *Join
	keys   []sortKey
	passes []bool
}

func drawTrial(t *rapid.T) trial {
	tb := drawTable(t)
	r := trial{table: tb, join: NewJoin([]*Source{tb.Source}), passes: slices.Repeat([]bool{true}, len(tb.rows))}
	r.Ranking = &Ranking{Unsettled: pick(t, "with ties", false, false, true)}
	if pick(t, "filtered", false, false, false, true) {
		r.Filter, r.passes = tb.drawComparison(t, 0)
	}
	for range pick(t, "keys", 1, 1, 2) {
		by := sortKey{tb.drawFormula(t, 2), rapid.Bool().Draw(t, "descending"), rapid.Bool().Draw(t, "nulls first")}
		t.Logf("ORDER BY %s", by.sql)
		key, err := NewKey(by.Expr, by.descending, by.nullsFirst)
		if err != nil {
			t.Fatal(err)
		}
		r.keys = append(r.keys, by)
		r.Keys = append(r.Keys, key)
	}
	return r
}

func (r trial) everyRow() (all []int) {
	for row := range r.rows {
		all = append(all, row)
	}
	return all
}

func (r trial) fetch(winners []int) [][]vault.Row {
	var rows []vault.Row
	for _, row := range winners {
		rows = append(rows, vault.Row{Values: r.rows[row]})
	}
	return [][]vault.Row{rows}
}

// safe counts the winners that pass, and that no other row could displace.
func (r trial) safe(winners []int) (safe int64, missed bool) {
	others := slices.DeleteFunc(r.everyRow(), func(row int) bool { return !r.passes[row] || slices.Contains(winners, row) })
	for _, winner := range winners {
		displaced := slices.ContainsFunc(others, func(other int) bool {
			order := pgOrder(r.keys, other, winner)
			return order < 0 || order == 0 && r.Unsettled
		})
		if r.passes[winner] && !displaced {
			safe++
		}
	}
	return safe, len(others) > 0
}

func TestCertainRowsCannotBeDisplaced(t *testing.T) {
	var approximate int64 // rows found certain although the servers' order was not exact
	rapid.Check(t, func(t *rapid.T) {
		r := drawTrial(t)
		for k := 1; k < len(r.rows); k += 2 {
			winners := r.top(t, r.join.Token(r.Filter, r.Keys, k), r.everyRow())
			certain, all := r.Certain(r.join, r.fetch(winners), k)
			safe, missed := r.safe(winners)
			if certain > safe || all && missed {
				t.Fatalf("of winners %v, %d are safe, but Certain gives %d, %v", winners, safe, certain, all)
			}
			if r.Exact() && missed && (safe < int64(k) || certain < int64(k)) {
				t.Fatalf("of winners %v by an exact order, %d are safe and %d certain", winners, safe, certain)
			}
			if !r.Exact() && missed {
				approximate += certain
			}
		}
	})
	if approximate == 0 {
		t.Error("no row of an approximate order was ever certain")
	}
}

// The paper's index gives each row a whole score, and returns the highest.
func TestIndexWinnersAreJudgedByTheIndexsOwnError(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := drawTrial(t)
		q, err := (&Access{Join: r.join, Rankings: []*Ranking{r.Ranking}}).ForIndex()
		if err != nil {
			t.Skip(err)
		}
		scores := sortKey{descending: true, nullsFirst: q.NullsFirst}
		for _, row := range r.rows {
			score := new(cell.Exactly(zero))
			for i, c := range q.Columns {
				value, present := c.IndexValues()(row)
				if !present {
					score = nil
					break
				}
				score.Value = add(score.Value, mul(big.NewRat(value, 1), big.NewRat(q.Terms[i].Weight, 1)))
			}
			scores.values = append(scores.values, score)
		}
		order := rapid.Permutation(r.everyRow()).Draw(t, "ties")
		slices.SortStableFunc(order, func(a, b int) int { return pgOrder([]sortKey{scores}, a, b) })
		for k := 1; k < len(order); k += 2 {
			certain, _ := q.Ranking.Certain(r.join, r.fetch(order[:k]), k)
			if safe, _ := r.safe(order[:k]); certain > safe || q.Ranking.Exact() && safe < int64(k) {
				t.Fatalf("of winners %v, %d are safe, but %d certain", order[:k], safe, certain)
			}
		}
	})
}
