package plan

import (
	"math/big"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/cell"
)

// The sidecar computes a ranking's values itself, but never sees a total's rows. So
// an Expr also follows how PostgreSQL would write its values, and whether it would
// raise an error for one.
type written struct {
	// scales has the candidates for a value's decimal places, of which it gets the
	// most. It is nil if they are not known.
	scales []scale
	// limit is the least magnitude that may not fit the type, if that is an integer.
	limit *big.Rat
	// mayOverflow is set if some step may leave its type's range.
	mayOverflow bool
}

// A scale is a number of decimal places. With a column, it applies only where that
// is NULL, or only where it is not.
type scale struct {
	places int
	column *Column
	null   bool
}

var (
	smallintLimit = cell.Power(2, 15)
	integerLimits = map[cell.Kind]*big.Rat{cell.Integer: cell.Power(2, 31), cell.Bigint: cell.Power(2, 63)}
)

// writtenAs returns what a kind alone says of its values.
func writtenAs(kind cell.Kind) written {
	if !kind.IsInteger() {
		return written{}
	}
	return written{scales: []scale{{}}, limit: integerLimits[kind]}
}

// written returns what a column's type says of its values.
func (c *Column) written() written {
	w := writtenAs(c.Cells.Kind)
	if c.BaseType == pgtype.Int2OID {
		w.limit = smallintLimit
	}
	if c.Cells.Precision > 0 {
		w.scales = []scale{{places: max(c.Cells.Scale, 0)}}
	}
	return w
}

// WithPlaces returns a numeric that is written with that many decimal places.
func (e *Expr) WithPlaces(places int) *Expr {
	e = e.clone()
	e.scales = []scale{{places: max(places, 0)}}
	return e
}

// AsSmallint returns an integer whose type may be smallint.
func (e *Expr) AsSmallint() *Expr {
	e = e.Within(smallintLimit)
	e.limit = smallintLimit
	return e
}

// Within returns an expression that is an error at or beyond some magnitude.
func (e *Expr) Within(limit *big.Rat) *Expr {
	e = e.clone()
	e.checkRange(limit)
	return e
}

// checkRange notes, in place, whether e may reach a limit, which may be nil.
func (e *Expr) checkRange(limit *big.Rat) {
	if limit != nil && e.finite() && e.magnitude().Cmp(limit) >= 0 {
		e.mayOverflow = true
	}
}

// convert accounts, in place, for a cast from another kind to e's.
func (e *Expr) convert() {
	e.limit = integerLimits[e.Kind]
	if e.Kind.IsInteger() {
		e.scales = []scale{{}}
	}
	e.checkRange(e.limit)
}

// joined returns what the results of any operator on two values of one kind have in common.
func (w written) joined(other written) written {
	out := written{mayOverflow: w.mayOverflow || other.mayOverflow}
	if w.limit != nil && other.limit != nil {
		out.limit = larger(w.limit, other.limit)
		out.scales = []scale{{}}
	}
	return out
}

// operated returns how a result is written. The other operand of * is a constant.
func (w written) operated(operator string, other written) written {
	out := w.joined(other)
	switch {
	case out.limit != nil || w.scales == nil || other.scales == nil:
	case operator == "+" || operator == "-":
		out.scales = slices.Concat(w.scales, other.scales)
	case operator == "*":
		out.scales = slices.Clone(w.scales)
		for i := range out.scales {
			out.scales[i].places += surePlaces(other.scales)
		}
	} // a quotient's places vary with its value
	return out
}

// filled returns how coalesce is written, for a value that is NULL where a column is.
func (w written) filled(column *Column, fill written) written {
	out := w.joined(fill)
	if out.limit == nil && w.scales != nil && fill.scales != nil {
		out.scales = []scale{{surePlaces(w.scales), column, false}, {surePlaces(fill.scales), column, true}}
	}
	return out
}

// surePlaces returns the most places that apply in every row.
func surePlaces(scales []scale) (places int) {
	for _, s := range scales {
		if s.column == nil {
			places = max(places, s.places)
		}
	}
	return places
}
