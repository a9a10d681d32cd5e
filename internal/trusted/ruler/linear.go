// Package ruler lays a weighted sum of columns on the whole numbers that the servers
// can add, and bounds the slack between the two.
package ruler

import (
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
)

// A Linear is Constant plus its terms.
type Linear struct {
	Constant *big.Rat
	Terms    []Term
}

// Equal reports whether two are written alike.
func (e Linear) Equal(other Linear) bool {
	return e.Constant.Cmp(other.Constant) == 0 && slices.EqualFunc(e.Terms, other.Terms, func(a, b Term) bool {
		return a.Index == b.Index && a.Weight.Cmp(b.Weight) == 0 && a.Fill == b.Fill
	})
}

// A Term is Weight·column, or Weight·coalesce(column, Fill).
type Term struct {
	Column
	Weight *big.Rat
	Fill   *cell.Number
	// The signs that the column came with. With both, as in a − a, its infinities give NaN.
	Rising, Falling bool
}

// A Column is what the proxy knows of a column's cells.
type Column struct {
	Index    int // in a row
	Cells    cell.Type
	Stats    *cell.Stats
	Nullable bool // by its declaration
	// Page returns an addend of no weight, on the value cells or the order cells.
	Page func(wide bool) token.Addend
}

// Quanta bounds a column's finite values, in units of its quantum.
func (c Column) Quanta() (low, high *big.Rat) {
	low, high = rat(c.Stats.Low), rat(c.Stats.High)
	if !c.Cells.Kind.Wide() {
		low, high = new(big.Rat).SetInt64(c.Stats.Order.Min), new(big.Rat).SetInt64(c.Stats.Order.Max)
	}
	if low.Cmp(high) > 0 {
		return zero, zero
	}
	return low, high
}

// Special reports whether the column holds a NaN or an infinity.
func (c Column) Special() bool {
	r := c.Stats.Order
	return r.Min <= r.Max && (c.Cells.FromOrder(r.Min).Class != cell.Finite || c.Cells.FromOrder(r.Max).Class != cell.Finite)
}

// Flagged reports whether the column's value cells have flags for NaN and the infinities.
func (c Column) Flagged() bool { return c.Cells.Kind.Wide() && c.Cells.Kind != cell.Bigint }

// Addend returns the term with weight 1, on its value cells or its order cells.
func (t *Term) Addend(wide bool) token.Addend {
	out := t.Page(wide)
	out.Weight = 1
	if t.Fill != nil {
		out.Nulls = token.Filled
	} else if t.Nullable {
		out.Nulls = token.Nullable
	}
	return out
}
