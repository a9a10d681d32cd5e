package plan

import (
	"cmp"
	"errors"
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"pgregory.net/rapid"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/score"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/sketch"
)

// unary applies a function of one number, in some kind, to each row.
func (tb table) unary(t *rapid.T, e *Expr, err error, name string, a formula, kind cell.Kind, f func(cell.Number) cell.Number) formula {
	return tb.derive(t, e, err, name+"("+a.sql+")", func(row int) *cell.Number {
		if a.values[row] == nil {
			return nil
		}
		return new(f(pgCast(t, *a.values[row], a.Kind, kind)))
	})
}

func (tb table) drawBend(t *rapid.T) formula {
	a := tb.drawFormula(t, rapid.IntRange(0, 1).Draw(t, "depth"))
	switch pick(t, "bend", "power", "*", "abs", "times itself") {
	case "*":
		return tb.operate(t, "*", a, tb.drawFormula(t, 1))
	case "times itself":
		return tb.operate(t, "*", a, a)
	case "abs":
		e, err := a.Abs()
		return tb.unary(t, e, err, "abs", a, a.Kind, func(n cell.Number) cell.Number {
			if n.Class != cell.Finite {
				return fromFloat(math.Abs(toFloat(n)))
			}
			return cell.Exactly(abs(n.Value))
		})
	}
	exponent, kind := pick(t, "exponent", cell.Integer, cell.Numeric), cell.Double
	if !a.Kind.IsFloat() && (a.Kind == cell.Numeric || exponent == cell.Numeric) {
		kind = cell.Numeric
	}
	e, err := a.Square(exponent)
	return tb.unary(t, e, err, "square", a, kind, func(n cell.Number) cell.Number {
		square := pgOperate(t, "*", n, n, kind)
		if kind == cell.Numeric && square.Class == cell.Finite { // to 16 digits and 16 places at most
			square.Value = roundAway(square.Value, max(0, 16-len(floor(square.Value).Num().String())))
		}
		return square
	})
}

// drawCurve draws a sum that has products or absolute values.
func (tb table) drawCurve(t *rapid.T, depth int) formula {
	if depth == 0 {
		return tb.drawBend(t)
	}
	a := tb.drawCurve(t, depth-1)
	switch form := pick(t, "form", "bend", "+", "-", "linear", "*", "/", "cast"); form {
	case "+", "-":
		return tb.operate(t, form, a, tb.drawBend(t))
	case "linear":
		return tb.operate(t, "-", tb.drawFormula(t, 1), a)
	case "*", "/":
		return tb.operate(t, form, a, tb.drawConstant(t))
	case "cast":
		return tb.cast(t, a, pick(t, "to", numberKinds...), nil)
	}
	return a
}

// root returns the expression that ranks as sqrt(a) does, with the roots as its values.
func (tb table) root(t *rapid.T, a formula) formula {
	e, err := a.UnderRoot(nil)
	if err != nil {
		t.Skip(err)
	}
	return tb.unary(t, e, err, "sqrt", a, e.Kind, func(n cell.Number) cell.Number {
		switch {
		case n.Cmp(cell.Exactly(zero)) < 0:
			t.Skip("root of a negative number")
		case n.Class != cell.Finite || e.Kind == cell.Double:
			return fromFloat(math.Sqrt(toFloat(n)))
		}
		root := new(big.Float).SetPrec(200).SetRat(n.Value)
		return cell.Exactly(parse(root.Sqrt(root).Text('e', 14)))
	})
}

func TestDriftBoundsTheRoundingOfCurves(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tb := drawTable(t)
		f := tb.drawCurve(t, 2)
		for i, row := range tb.rows {
			exact, got := f.exact(row), f.values[i]
			switch {
			case f.pieces().InDoubt(row):
			case (exact == nil) != (got == nil) || exact != nil && exact.Class != got.Class:
				t.Fatalf("%s is %v, and %v to PostgreSQL, in row%s", f.sql, exact, got, tb.describe(row))
			case exact == nil || exact.Class != cell.Finite || f.unbounded():
			case abs(sub(exact.Value, got.Value)).Cmp(f.drift) > 0:
				t.Fatalf("%s is %v, and %v to PostgreSQL, beyond drift %v, in row%s", f.sql, exact, got, f.drift, tb.describe(row))
			}
		}
	})
}

// byScore returns the rows in the order in which the sieve puts them. Ties fall any way.
func (tb table) byScore(t *rapid.T, key *Key, among []int) []int {
	scores, standings := map[int]*score.Score{}, map[int]uint64{}
	for _, row := range among {
		var parts []sketch.Value
		for _, part := range key.curve.Parts {
			v := tb.total(t, part, tb.rows[row])
			class := map[total]token.Class{{}: token.Finite, {plus: true}: token.PlusInfinity, {minus: true}: token.MinusInfinity, {plus: true, minus: true}: token.NaN}
			parts = append(parts, sketch.Value{Class: cmp.Or(class[total{null: v.null, plus: v.plus, minus: v.minus}], token.Null), Sum: v.tick})
		}
		s := key.curve.Of(parts)
		flags := total{null: s.Class == token.Null, plus: s.Class&(token.NaN|token.PlusInfinity) != 0, minus: s.Class&(token.NaN|token.MinusInfinity) != 0}
		scores[row], standings[row] = s, rank(key.token, flags)[0]
		if s.Class == score.Doubtful {
			standings[row] = math.MaxUint64
		}
	}
	order := rapid.Permutation(among).Draw(t, "ties")
	slices.SortStableFunc(order, func(a, b int) int {
		if standings[a] != standings[b] {
			return cmp.Compare(standings[b], standings[a])
		}
		return scores[b].Compare(scores[a])
	})
	return order
}

func TestCertainRowsOfACurveCannotBeDisplaced(t *testing.T) {
	var approximate int64 // rows found certain although the order was not exact
	rapid.Check(t, func(t *rapid.T) {
		tb := drawTable(t)
		by := sortKey{tb.drawCurve(t, 2), rapid.Bool().Draw(t, "descending"), rapid.Bool().Draw(t, "nulls first")}
		if pick(t, "root", false, false, true) {
			by.formula = tb.root(t, by.formula)
		}
		t.Logf("ORDER BY %s", by.sql)
		key, err := NewKey(by.Expr, by.descending, by.nullsFirst)
		if err != nil {
			t.Fatal(err)
		}
		r := trial{table: tb, join: NewJoin([]*Source{tb.Source}), keys: []sortKey{by}, passes: slices.Repeat([]bool{true}, len(tb.rows))}
		r.Ranking = &Ranking{Keys: []*Key{key}, Unsettled: pick(t, "with ties", false, true)}
		order := tb.byScore(t, key, r.everyRow())
		for k := 1; k < len(order); k += 2 {
			certain, all := r.Certain(r.join, r.fetch(order[:k]), k)
			safe, _ := r.safe(order[:k])
			if certain > safe || all || r.Exact() && certain < int64(k) {
				t.Fatalf("of winners %v, %d are safe, but Certain gives %d, %v", order[:k], safe, certain, all)
			}
			if !r.Exact() {
				approximate += certain
			}
		}
	})
	if approximate == 0 {
		t.Error("no row of an approximate order was ever certain")
	}
}

func TestAnOutlierLeavesNearRowsCertain(t *testing.T) {
	double := cell.Type{Kind: cell.Double}
	var rows []schema.Row
	for _, x := range []string{"0.5000001", "0.4999997", "0.5000004", "1e6"} {
		rows = append(rows, schema.Row{encode(double, cell.Exactly(parse(x)))})
	}
	tb := newTable(1, []schema.Column{{BaseType: pgtype.Float8OID}}, rows)
	offset, _ := Operate("-", tb.columns[0].Expr(), Constant(cell.Numeric, new(cell.Exactly(parse("0.5")))))
	square, _ := offset.Square(cell.Integer)
	key, err := NewKey(square, false, false)
	if err != nil {
		t.Fatal(err)
	}
	ranking := &Ranking{Keys: []*Key{key}}
	if certain, _ := ranking.Certain(NewJoin([]*Source{tb.Source}), [][]vault.Row{tb.fetchAll()[:3]}, 3); certain != 2 {
		t.Errorf("%d of the three nearest rows are certain, want 2", certain)
	}
}

func TestACurveIsNoKeyOfAJoin(t *testing.T) {
	left, right := integers(1, [2]int64{1, 2}), integers(2, [2]int64{3, 4})
	NewJoin([]*Source{left.Source, right.Source})
	distance, _ := left.columns[0].Expr().Abs()
	sum, _ := Operate("+", right.columns[0].Expr(), distance)
	if _, err := NewKey(sum, false, false); !errors.Is(err, errCurvedJoin) {
		t.Errorf("got %v", err)
	}
}
