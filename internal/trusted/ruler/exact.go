package ruler

import (
	"math/big"
	"slices"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// Exact returns e's exact value in a row; nil is NULL.
func (e Linear) Exact(row schema.Row) *cell.Number {
	total := cell.Exactly(e.Constant)
	for _, t := range e.Terms {
		n := t.Fill
		if value := row[t.Index]; value != nil {
			n = new(t.Cells.Number(value))
		}
		if n == nil {
			return nil
		}
		total = total.Plus(Weigh(*n, t.Weight, t.Rising, t.Falling))
	}
	return &total
}

// Weigh returns weight·n, for a term that came with some signs.
func Weigh(n cell.Number, weight *big.Rat, rising, falling bool) cell.Number {
	switch {
	case n.Class == cell.Finite:
		return cell.Exactly(mul(weight, n.Value))
	case rising && falling:
		return cell.Number{Class: cell.NaN}
	case falling:
		return n.Times(cell.Exactly(neg(one)))
	}
	return n
}

// SignsTimes returns the signs that a term comes with, once it is multiplied.
func SignsTimes(factor *big.Rat, rising, falling bool) (_, _ bool) {
	switch factor.Sign() {
	case -1:
		return falling, rising
	case 0: // 0·∞ is NaN
		return true, true
	}
	return rising, falling
}

// Unbounded reports whether a column has values that sums know nothing of: too
// large for a cell, or infinite dates and times, which have no flags.
func (e Linear) Unbounded() bool {
	return slices.ContainsFunc(e.Terms, func(t Term) bool { return t.Stats.Overflow || !t.Cells.Kind.Wide() && t.Special() })
}

// Gross bounds e's finite values, as if no term cancelled another or the constant.
func (e Linear) Gross() *big.Rat {
	bound := abs(e.Constant)
	for _, t := range e.Terms {
		low, high := t.Quanta()
		largest := larger(abs(low), abs(high))
		if t.Stats.Cut {
			largest = add(largest, one)
		}
		largest = mul(largest, t.Cells.Quantum())
		if t.Fill != nil && t.Fill.Class == cell.Finite {
			largest = larger(largest, abs(t.Fill.Value))
		}
		bound = add(bound, mul(abs(t.Weight), largest))
	}
	return bound
}

// Grain returns a number that divides every finite exact value, or nil.
func (e Linear) Grain() *big.Rat {
	grain := abs(e.Constant)
	for _, t := range e.Terms {
		if t.Stats.Cut || t.Stats.Overflow {
			return nil
		}
		step := one
		if t.Cells.Kind.Wide() {
			step = mul(rat(t.Stats.Grain), t.Cells.Quantum())
		}
		if t.Fill != nil && t.Fill.Class == cell.Finite {
			step = gcd(step, t.Fill.Value)
		}
		grain = gcd(grain, mul(step, t.Weight))
	}
	return grain
}
