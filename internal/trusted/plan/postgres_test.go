package plan

import (
	"fmt"
	"math"
	"math/big"
	"strconv"

	"pgregory.net/rapid"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// This file is a slow and obvious model of PostgreSQL's arithmetic on numbers.

// A formula is an Expr, with the value that PostgreSQL gives it in each row of a table.
type formula struct {
	*Expr
	sql    string
	values []*cell.Number // nil is NULL
}

func toFloat(n cell.Number) float64 {
	switch n.Class {
	case cell.NaN:
		return math.NaN()
	case cell.Infinity:
		return math.Inf(1)
	case cell.MinusInfinity:
		return math.Inf(-1)
	}
	f, _ := n.Value.Float64()
	return f
}

func fromFloat(f float64) cell.Number {
	switch {
	case math.IsNaN(f):
		return cell.Number{Class: cell.NaN}
	case math.IsInf(f, 1):
		return cell.Number{Class: cell.Infinity}
	case math.IsInf(f, -1):
		return cell.Number{Class: cell.MinusInfinity}
	}
	return cell.Exactly(new(big.Rat).SetFloat64(f))
}

// roundAway rounds to some decimal places, with halves away from zero.
func roundAway(n *big.Rat, places int) *big.Rat { return parse(n.FloatString(places)) }

// pgCast converts a number. It skips the test where PostgreSQL would raise an error.
func pgCast(t *rapid.T, n cell.Number, from, to cell.Kind) cell.Number {
	switch {
	case n.Class != cell.Finite && to.IsInteger():
		t.Skip("out of range")
	case n.Class != cell.Finite || from == to:
	case to == cell.Integer && abs(n.Value).Cmp(cell.Power(2, 31)) > 0:
		t.Skip("out of range")
	case to.IsFloat():
		n = n.Float(to == cell.Real)
		if n.Class != cell.Finite {
			t.Skip("overflow")
		}
	case to.IsInteger() && from.IsFloat():
		return fromFloat(math.RoundToEven(toFloat(n)))
	case to.IsInteger():
		return cell.Exactly(roundAway(n.Value, 0))
	case from == cell.Real:
		return cell.Exactly(parse(strconv.FormatFloat(toFloat(n), 'g', 6, 64)))
	case from == cell.Double:
		return cell.Exactly(parse(strconv.FormatFloat(toFloat(n), 'g', 15, 64)))
	}
	return n
}

// operatorKind is the type in which PostgreSQL applies an operator to two numbers.
func operatorKind(a, b cell.Kind) cell.Kind {
	switch {
	case a == b:
		return a
	case a.IsFloat() || b.IsFloat():
		return cell.Double
	case a == cell.Numeric || b == cell.Numeric:
		return cell.Numeric
	}
	return cell.Bigint
}

// pgOperate applies an operator to two numbers of one kind.
func pgOperate(t *rapid.T, operator string, a, b cell.Number, kind cell.Kind) cell.Number {
	finite := a.Class == cell.Finite && b.Class == cell.Finite
	if !finite { // numerics treat NaN and the infinities as floats do
		x, y := toFloat(a), toFloat(b)
		return fromFloat(map[string]float64{"+": x + y, "-": x - y, "*": x * y, "/": x / y}[operator])
	}
	exact := map[string]func(a, b *big.Rat) *big.Rat{"+": add, "-": sub, "*": mul, "/": quo}[operator](a.Value, b.Value)
	switch {
	case kind.IsFloat(): // IEEE 754 rounds the exact result
		return pgCast(t, cell.Exactly(exact), cell.Numeric, kind)
	case kind.IsInteger():
		exact = rat(new(big.Int).Quo(exact.Num(), exact.Denom()))
		if kind == cell.Integer && abs(exact).Cmp(cell.Power(2, 31)) > 0 {
			t.Skip("out of range")
		}
	case operator == "/":
		// The fewest places that select_div_scale gives; a display scale can add more.
		aWeight, aDigit := leadingDigit(a.Value)
		bWeight, bDigit := leadingDigit(b.Value)
		weight := aWeight - bWeight
		if aDigit <= bDigit {
			weight--
		}
		exact = roundAway(exact, max(16-4*weight, 0))
	}
	return cell.Exactly(exact)
}

// leadingDigit returns a number's first digit in base 10,000, and that digit's power.
func leadingDigit(n *big.Rat) (weight int, digit int64) {
	n, base := abs(n), big.NewRat(10000, 1)
	for ; n.Cmp(base) >= 0; weight++ {
		n = quo(n, base)
	}
	for ; n.Sign() > 0 && n.Cmp(one) < 0; weight-- {
		n = mul(n, base)
	}
	return weight, floor(n).Num().Int64()
}

func (tb table) column(i int) formula {
	c := tb.columns[i]
	f := formula{Expr: c.Expr(), sql: c.Name}
	for _, row := range tb.rows {
		var n *cell.Number
		if row[i] != nil {
			n = new(c.Cells.Number(row[i]))
		}
		f.values = append(f.values, n)
	}
	return f
}

func (tb table) constant(kind cell.Kind, n *cell.Number) formula {
	f := formula{Expr: Constant(kind, n), sql: fmt.Sprintf("%v::kind%d", n, kind)}
	for range tb.rows {
		f.values = append(f.values, n)
	}
	return f
}

var numberKinds = []cell.Kind{cell.Integer, cell.Numeric, cell.Double, cell.Bigint, cell.Real}

func (tb table) drawConstant(t *rapid.T) formula {
	kind := pick(t, "kind", numberKinds...)
	n := parse(pick(t, "constant", "2", "-1", "3", "0.5", "0.1", "-7.25", "0", "1000000", "0.333333333333", "16777217"))
	return tb.constant(kind, new(pgCast(t, cell.Exactly(n), cell.Numeric, kind)))
}

// derive returns the formula whose value in each row is worked out from that row's number.
func (tb table) derive(t *rapid.T, e *Expr, err error, sql string, value func(row int) *cell.Number) formula {
	if err != nil {
		t.Skip(err)
	}
	f := formula{Expr: e, sql: sql}
	for row := range tb.rows {
		f.values = append(f.values, value(row))
	}
	return f
}

func (tb table) operate(t *rapid.T, operator string, a, b formula) formula {
	kind := operatorKind(a.Kind, b.Kind)
	e, err := Operate(operator, a.Expr, b.Expr)
	if err == nil && e.Kind != kind {
		t.Fatalf("%s %s %s has kind %d, want %d", a.sql, operator, b.sql, e.Kind, kind)
	}
	return tb.derive(t, e, err, "("+a.sql+" "+operator+" "+b.sql+")", func(row int) *cell.Number {
		x, y := a.values[row], b.values[row]
		if x == nil || y == nil {
			return nil
		}
		return new(pgOperate(t, operator, pgCast(t, *x, a.Kind, kind), pgCast(t, *y, b.Kind, kind), kind))
	})
}

func (tb table) cast(t *rapid.T, a formula, to cell.Kind, scale *int) formula {
	e, err := a.Cast(to, scale)
	return tb.derive(t, e, err, fmt.Sprintf("%s::kind%d(scaled %v)", a.sql, to, scale != nil), func(row int) *cell.Number {
		if a.values[row] == nil {
			return nil
		}
		n := pgCast(t, *a.values[row], a.Kind, to)
		if scale != nil && n.Class == cell.Finite {
			n = cell.Exactly(roundAway(n.Value, *scale))
		}
		return &n
	})
}

func (tb table) coalesce(t *rapid.T, a, fill formula) formula {
	e, err := a.Coalesce(fill.Expr)
	return tb.derive(t, e, err, "coalesce("+a.sql+", "+fill.sql+")", func(row int) *cell.Number {
		if a.values[row] == nil {
			return new(pgCast(t, *fill.values[row], fill.Kind, e.Kind))
		}
		return new(pgCast(t, *a.values[row], a.Kind, e.Kind))
	})
}

// drawFormula draws a linear expression with at least one column.
func (tb table) drawFormula(t *rapid.T, depth int) formula {
	form := pick(t, "form", "column", "+", "*", "-", "coalesce", "/", "shift", "cast")
	if depth == 0 || form == "column" || form == "coalesce" {
		column := tb.column(rapid.IntRange(0, len(tb.columns)-1).Draw(t, "column"))
		if form == "coalesce" {
			return tb.coalesce(t, column, tb.drawConstant(t))
		}
		return column
	}
	a := tb.drawFormula(t, depth-1)
	switch form {
	case "+", "-":
		return tb.operate(t, form, a, tb.drawFormula(t, depth-1))
	case "*", "/":
		return tb.operate(t, form, a, tb.drawConstant(t))
	case "shift":
		return tb.operate(t, "-", tb.drawConstant(t), a)
	}
	to := pick(t, "to", numberKinds...)
	if to == cell.Numeric && rapid.Bool().Draw(t, "scaled") {
		return tb.cast(t, a, to, new(1))
	}
	return tb.cast(t, a, to, nil)
}

// pgCompare reports whether a comparison is true in a row.
func pgCompare(t *rapid.T, a formula, c Comparison, b formula, row int) bool {
	if a.values[row] == nil || b.values[row] == nil {
		return false
	}
	kind := operatorKind(a.Kind, b.Kind)
	order := pgCast(t, *a.values[row], a.Kind, kind).Cmp(pgCast(t, *b.values[row], b.Kind, kind))
	return c&[]Comparison{Less, Equal, Greater}[order+1] != 0
}

// A sortKey is an item of ORDER BY.
type sortKey struct {
	formula
	descending, nullsFirst bool
}

// pgOrder is negative if PostgreSQL sorts row a before row b.
func pgOrder(keys []sortKey, a, b int) int {
	for _, key := range keys {
		x, y := key.values[a], key.values[b]
		switch {
		case x == nil && y == nil:
		case x == nil && key.nullsFirst, y == nil && !key.nullsFirst:
			return -1
		case x == nil || y == nil:
			return 1
		case x.Cmp(*y) != 0 && key.descending:
			return y.Cmp(*x)
		case x.Cmp(*y) != 0:
			return x.Cmp(*y)
		}
	}
	return 0
}

// describe prints a row for a failure's message.
func (tb table) describe(row schema.Row) (text string) {
	for i, c := range tb.columns {
		if row[i] == nil {
			text += " NULL"
		} else {
			text += fmt.Sprintf(" %v as %v", c.Cells.Number(row[i]), c.Cells)
		}
	}
	return text
}
