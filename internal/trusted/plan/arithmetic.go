package plan

import (
	"errors"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/written"
)

// These follow PostgreSQL's rules for the type of each result and for where it rounds.

var errNotFinite = errors.New("has a constant that is NaN or infinite")

const microsPerDay = 86_400_000_000

// finite reports whether the constant and every fill are. The columns may not be.
func (e *Expr) finite() bool {
	return e.constant.Class == cell.Finite &&
		!slices.ContainsFunc(e.terms, func(t term) bool { return t.fill != nil && t.fill.Class != cell.Finite })
}

// driftless reports whether PostgreSQL's value is the exact value.
func (e *Expr) driftless() bool { return e.drift.Sign() == 0 }

// multipleOf reports whether PostgreSQL's values are whole multiples of step.
func (e *Expr) multipleOf(step *big.Rat) bool {
	grain := e.grain()
	return e.driftless() && grain != nil && quo(grain, step).IsInt()
}

// roundTo accounts for rounding e, in place, to a whole number of steps. It allows
// a whole step, as integer division cuts towards zero.
func (e *Expr) roundTo(step *big.Rat) {
	if !e.multipleOf(step) {
		e.drift = add(e.drift, step)
	}
}

// roundFloat accounts for rounding e, in place, to its floating-point kind.
func (e *Expr) roundFloat() {
	digits, least := 53, -1074 // binary digits, and the exponent of the least subnormal
	if e.Kind == cell.Real {
		digits, least = 24, -149
	}
	magnitude := e.magnitude()
	// The spacing of floats at that magnitude, or more.
	spacing := cell.Power(2, max(least, bitsAbove(magnitude)-digits))
	e.roundDigits(spacing, cell.Power(2, 1-digits), cell.Power(2, least))
}

// roundDigits is roundTo for a rounding that keeps some digits. Its step is also at most
// some part of the value, or the finest.
func (e *Expr) roundDigits(step, part, finest *big.Rat) {
	if e.Curved() && !e.multipleOf(step) {
		e.shrinking, e.relative = add(e.shrinking, step), add(e.relative, part)
		e.drift = add(e.drift, finest)
	}
	e.roundTo(step)
}

// Cast converts to a kind of number. For a numeric(p, s), scale is not nil.
func (e *Expr) Cast(to cell.Kind, scale *int) (*Expr, error) {
	from := e.Kind
	if !from.IsNumber() && (from != cell.Boolean || to != cell.Integer) {
		return nil, ErrNotLinear
	}
	e = e.clone()
	e.Kind = to
	rounds := to.IsInteger() && !from.IsInteger() && from != cell.Boolean
	switch {
	case to.IsFloat() && e.IsConstant():
		e.constant = e.constant.Float(to == cell.Real)
	case e.IsConstant() && (rounds || from.IsFloat() || scale != nil):
		return nil, errInexact // a weight or a bound must be exact, so a constant has no drift
	case to.IsFloat() && from != to && from != cell.Real:
		e.roundFloat()
	case to == cell.Numeric && from.IsFloat(): // keeps 15 digits, or 6 of a real
		relative := cell.Power(10, -14)
		if from == cell.Real {
			relative = cell.Power(10, -5)
		}
		e.drift = add(e.drift, add(mul(e.magnitude(), relative), cell.Power(2, -1074)))
	case rounds:
		e.roundTo(one)
	}
	if to != from {
		e.convert()
	}
	if scale != nil {
		e.roundTo(cell.Power(10, -*scale))
		e = e.WithPlaces(*scale)
	}
	return e, nil
}

// promote converts two numbers to the type of an operator on them. A real that
// meets any other type becomes double precision.
func promote(a, b *Expr) (_, _ *Expr, err error) {
	kind := cell.Common(a.Kind, b.Kind)
	if kind == cell.Real && a.Kind != b.Kind {
		kind = cell.Double
	}
	return castBoth(a, b, kind)
}

func castBoth(a, b *Expr, kind cell.Kind) (_, _ *Expr, err error) {
	if !kind.IsNumber() {
		return nil, nil, ErrNotLinear
	}
	a, err = a.Cast(kind, nil)
	if err != nil {
		return nil, nil, err
	}
	b, err = b.Cast(kind, nil)
	return a, b, err
}

// times returns factor·e, with no rounding.
func (e *Expr) times(factor *big.Rat) *Expr {
	e = e.clone()
	e.constant.Value = mul(e.constant.Value, factor)
	e.drift = mul(e.drift, abs(factor))
	for i := range e.terms {
		t := &e.terms[i]
		t.weight = mul(t.weight, factor)
		t.rising, t.falling = ruler.SignsTimes(factor, t.rising, t.falling)
	}
	e.bends = e.bends.Times(factor)
	e.shrinking = mul(e.shrinking, abs(factor))
	return e
}

// plus returns e + other, with no rounding.
func (e *Expr) plus(other *Expr) *Expr {
	sum := e.clone()
	sum.constant.Value = add(e.constant.Value, other.constant.Value)
	sum.drift = add(e.drift, other.drift)
	sum.null = e.null || other.null
	sum.bends = append(sum.bends, other.bends...)
	sum.joined = e.joined || other.joined
	sum.shrinking, sum.relative = add(e.shrinking, other.shrinking), larger(e.relative, other.relative)
	if e.constant.Value.Sign() != 0 || other.constant.Value.Sign() != 0 { // it may yet cancel
		sum.shrinking = zero
	}
	// Two parts that each round can fall out of step with their exact sum.
	sum.monotone = sum.driftless() || e.IsConstant() && other.monotone || other.IsConstant() && e.monotone
	for _, t := range other.terms {
		i := slices.IndexFunc(sum.terms, func(u term) bool { return u.column == t.column && u.fill == t.fill })
		if i < 0 {
			sum.terms = append(sum.terms, t)
			continue
		}
		u := &sum.terms[i]
		u.weight = add(u.weight, t.weight)
		u.rising = u.rising || t.rising
		u.falling = u.falling || t.falling
	}
	return sum
}

// Negate returns −e.
func (e *Expr) Negate() (*Expr, error) {
	if !e.finite() {
		return nil, errNotFinite
	}
	e = e.times(neg(one))
	e.checkRange(e.written.Limit)
	return e, nil
}

// Operate applies +, -, * or /.
func Operate(operator string, a, b *Expr) (e *Expr, err error) {
	if !a.Kind.IsNumber() || !b.Kind.IsNumber() {
		return operateOnTimes(operator, a, b)
	}
	a, b, err = promote(a, b)
	if err != nil {
		return nil, err
	}
	if !a.finite() || !b.finite() {
		return nil, errNotFinite
	}
	if operator == "*" && a.IsConstant() {
		a, b = b, a
	}
	switch by := b.constant.Value; {
	case operator == "+":
		e = a.plus(b)
	case operator == "-":
		e = a.plus(b.times(neg(one)))
	case operator == "*" && b.IsConstant():
		e = a.times(by)
	case operator == "*":
		e, err = bent(token.Product, a, b)
		if err != nil {
			return nil, err
		}
	case operator == "/" && b.IsConstant() && b.null:
		e = a.clone()
	case operator == "/" && b.IsConstant() && by.Sign() != 0:
		e = a.times(quo(one, by))
		e.roundQuotient()
	default:
		return nil, ErrNotLinear
	}
	e.null = a.null || b.null
	e.written = a.written.Operated(operator, b.written)
	e.checkRange(e.written.Limit)
	if e.Kind.IsFloat() {
		e.roundFloat()
	}
	return e, nil
}

// roundQuotient accounts for the rounding of a division, in place. A float's is
// left to roundFloat.
func (e *Expr) roundQuotient() {
	switch e.Kind {
	case cell.Integer, cell.Bigint:
		e.roundTo(one)
	case cell.Numeric:
		// PostgreSQL keeps at least 16 digits, and at most 1,000 places. The scale
		// varies from row to row, and so the results are not always in order.
		magnitude := e.magnitude()
		wholeDigits := len(ceil(magnitude).Num().String())
		allZero := magnitude.Sign() == 0 && !e.unbounded() // the magnitude leaves out values that overflow
		if !allZero && !e.multipleOf(cell.Power(10, wholeDigits-15)) {
			e.drift = add(e.drift, add(mul(magnitude, cell.Power(10, -15)), cell.Power(10, -1000)))
			e.monotone = false
		}
	}
}

// operateOnTimes takes date ± integer, and the difference of two times of one kind.
// Adding an interval is not linear: the length of a month or a day varies.
func operateOnTimes(operator string, a, b *Expr) (*Expr, error) {
	if operator == "+" && b.Kind == cell.Date {
		a, b = b, a
	}
	var kind cell.Kind
	switch {
	case a.Kind == cell.Date && b.Kind == cell.Integer && (operator == "+" || operator == "-"):
		kind = cell.Date
	case a.Kind != b.Kind || operator != "-" || a.Kind == cell.Boolean:
		return nil, ErrNotLinear
	case a.Kind == cell.Date:
		kind = cell.Integer
	default:
		kind = cell.Interval
	}
	if !a.finite() || !b.finite() {
		return nil, errNotFinite
	}
	if operator == "-" {
		b = b.times(neg(one))
	}
	e := a.plus(b)
	e.Kind = kind
	e.written = written.OfKind(kind)
	e.written.MayOverflow = a.written.MayOverflow || b.written.MayOverflow || kind == cell.Date // whose limits are not followed
	e.checkRange(e.written.Limit)
	return e, nil
}

// Epoch returns extract(epoch FROM e).
func (e *Expr) Epoch() (*Expr, error) {
	const year2000 = 946_684_800 // cells count from then, and the epoch from 1970
	if e.Kind.IsNumber() || e.Kind == cell.Boolean || !e.finite() {
		return nil, ErrNotLinear
	}
	unit, start := big.NewRat(1, 1e6), big.NewRat(year2000, 1)
	switch e.Kind {
	case cell.Date:
		unit = big.NewRat(microsPerDay, 1e6)
	case cell.Time, cell.Interval:
		start = zero
	}
	e = e.times(unit)
	e.Kind = cell.Numeric
	e.constant.Value = add(e.constant.Value, start)
	return e, nil
}

// Coalesce returns coalesce(e, fill), for a column and a constant.
func (e *Expr) Coalesce(fill *Expr) (_ *Expr, err error) {
	if e.Kind != fill.Kind {
		e, fill, err = castBoth(e, fill, cell.Common(e.Kind, fill.Kind)) // unlike under an operator, a real stays real
		if err != nil {
			return nil, ErrNotLinear
		}
	}
	if e.plain() == nil || !fill.IsConstant() {
		return nil, ErrNotLinear
	}
	e = e.clone()
	if t := e.plain(); !fill.null && t.column.nullable() && t.fill == nil {
		// The fill is not rounded as the column is, so it may fall out of step.
		t.fill = &fill.constant
		e.monotone = e.driftless()
		e.written = e.written.Filled(t.column.Index, fill.written)
	}
	return e, nil
}
