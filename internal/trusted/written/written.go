// Package written follows how PostgreSQL would write an expression's values, and whether
// it would raise an error for one. The sidecar computes a ranking's values itself, but
// never sees a total's rows.
package written

import (
	"math/big"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/rational"
	"blindrank/internal/trusted/schema"
)

// A Form is what is known of how some values are written.
type Form struct {
	// Scales has the candidates for a value's decimal places, of which it gets the
	// most. It is nil if they are not known.
	Scales []Scale
	// Limit is the least magnitude that may not fit the type, if that is an integer.
	Limit *big.Rat
	// MayOverflow is set if some step may leave its type's range.
	MayOverflow bool
}

// A Scale is a number of decimal places. With a column, it applies only where that
// is NULL, or only where it is not.
type Scale struct {
	Places int
	Column *int // its place in the row
	Null   bool
}

// SmallintLimit is the Limit of a smallint.
var SmallintLimit = cell.Power(2, 15)

var integerLimits = map[cell.Kind]*big.Rat{cell.Integer: cell.Power(2, 31), cell.Bigint: cell.Power(2, 63)}

// OfKind returns what a kind alone says of its values.
func OfKind(kind cell.Kind) Form {
	if !kind.IsInteger() {
		return Form{}
	}
	return Form{Scales: []Scale{{}}, Limit: integerLimits[kind]}
}

// OfColumn returns what a column's type says of its values.
func OfColumn(c *schema.Column) Form {
	cells := cell.Of(c)
	w := OfKind(cells.Kind)
	if c.BaseType == pgtype.Int2OID {
		w.Limit = SmallintLimit
	}
	if cells.Precision > 0 {
		w.Scales = []Scale{{Places: max(cells.Scale, 0)}}
	}
	return w
}

// joined returns what the results of any operator on two values of one kind have in common.
func (w Form) joined(other Form) Form {
	out := Form{MayOverflow: w.MayOverflow || other.MayOverflow}
	if w.Limit != nil && other.Limit != nil {
		out.Limit = rational.Larger(w.Limit, other.Limit)
		out.Scales = []Scale{{}}
	}
	return out
}

// Operated returns how a result is written. The other operand of * is a constant.
func (w Form) Operated(operator string, other Form) Form {
	out := w.joined(other)
	switch {
	case out.Limit != nil || w.Scales == nil || other.Scales == nil:
	case operator == "+" || operator == "-":
		out.Scales = slices.Concat(w.Scales, other.Scales)
	case operator == "*":
		out.Scales = slices.Clone(w.Scales)
		for i := range out.Scales {
			out.Scales[i].Places += SurePlaces(other.Scales)
		}
	} // a quotient's places vary with its value
	return out
}

// Filled returns how coalesce is written, for a value that is NULL where a column is.
func (w Form) Filled(column int, fill Form) Form {
	out := w.joined(fill)
	if out.Limit == nil && w.Scales != nil && fill.Scales != nil {
		out.Scales = []Scale{{SurePlaces(w.Scales), &column, false}, {SurePlaces(fill.Scales), &column, true}}
	}
	return out
}

// SurePlaces returns the most places that apply in every row.
func SurePlaces(scales []Scale) (places int) {
	for _, s := range scales {
		if s.Column == nil {
			places = max(places, s.Places)
		}
	}
	return places
}
