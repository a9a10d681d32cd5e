package plan

import (
	"math/big"

	"blindrank/internal/trusted/written"
)

// WithPlaces returns a numeric that is written with that many decimal places.
func (e *Expr) WithPlaces(places int) *Expr {
	e = e.clone()
	e.written.Scales = []written.Scale{{Places: max(places, 0)}}
	return e
}

// AsSmallint returns an integer whose type may be smallint.
func (e *Expr) AsSmallint() *Expr {
	e = e.Within(written.SmallintLimit)
	e.written.Limit = written.SmallintLimit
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
		e.written.MayOverflow = true
	}
}

// convert accounts, in place, for a cast from another kind to e's.
func (e *Expr) convert() {
	e.written.Limit = written.OfKind(e.Kind).Limit
	if e.Kind.IsInteger() {
		e.written.Scales = []written.Scale{{}}
	}
	e.checkRange(e.written.Limit)
}
