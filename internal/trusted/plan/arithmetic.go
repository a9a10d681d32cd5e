package plan

import (
	"errors"
	"math/big"
	"slices"

	"blindrank/internal/trusted/cell"
)

// These follow PostgreSQL's rules for the type of each result and for where it rounds.

var errNotFinite = errors.New("has a constant that is NaN or infinite")

const microsPerDay = 86_400_000_000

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

// roundTo accounts for rounding e, in place, to a whole number of steps.
func (e *Expr) roundTo(step *big.Rat) {
	if !e.multipleOf(step) {
		e.drift = add(e.drift, step)
	}
}

// roundFloat accounts for rounding e, in place, to its floating-point kind.
func (e *Expr) roundFloat() {
	digits, least := 53, -1074
	if e.Kind == cell.Real {
		digits, least = 24, -149
	}
	magnitude := e.magnitude()
	// The spacing of floats at that magnitude, or more.
	spacing := cell.Power(2, max(least, magnitude.Num().BitLen()-magnitude.Denom().BitLen()+1-digits))
	e.roundTo(spacing)
}

// Cast converts to a kind of number. For a numeric(p, s), scale is not nil.
func (e *Expr) Cast(to cell.Kind, scale *int) (*Expr, error) {
	from := e.Kind
	if !from.IsNumber() && (from != cell.Boolean || to != cell.Integer) {
		return nil, ErrNotLinear
	}
	e = e.clone()
	switch e.Kind = to; {
	case to.IsFloat() && e.IsConstant():
		e.constant = e.constant.Float(to == cell.Real)
	case to.IsFloat() && from != to && from != cell.Real:
		e.roundFloat()
	case to == cell.Numeric && from.IsFloat(): // keeps 15 digits, or 6 of a real
		relative := cell.Power(10, -14)
		if from == cell.Real {
			relative = cell.Power(10, -5)
		}
		e.drift = add(e.drift, add(mul(e.magnitude(), relative), cell.Power(2, -1074)))
	case to <= cell.Bigint && from > cell.Bigint:
		e.roundTo(one)
	}
	if scale != nil {
		e.roundTo(cell.Power(10, -*scale))
	}
	return e, nil
}

// promote converts the operands of an operator on numbers to its type.
func promote(a, b *Expr) (_, _ *Expr, err error) {
	kind := max(a.Kind, b.Kind)
	if kind == cell.Real && a.Kind != b.Kind {
		kind = cell.Double
	}
	if !kind.IsNumber() {
		return nil, nil, ErrNotLinear
	}
	if a, err = a.Cast(kind, nil); err == nil {
		b, err = b.Cast(kind, nil)
	}
	return a, b, err
}

// times returns factor·e, with no rounding.
func (e *Expr) times(factor *big.Rat) *Expr {
	e = e.clone()
	e.constant.Value, e.drift = mul(e.constant.Value, factor), mul(e.drift, abs(factor))
	for i := range e.terms {
		t := &e.terms[i]
		switch t.weight = mul(t.weight, factor); factor.Sign() {
		case -1:
			t.rising, t.falling = t.falling, t.rising
		case 0:
			t.rising, t.falling = true, true
		}
	}
	return e
}

// plus returns e + other, with no rounding.
func (e *Expr) plus(other *Expr) *Expr {
	sum := e.clone()
	sum.constant.Value, sum.drift = add(e.constant.Value, other.constant.Value), add(e.drift, other.drift)
	sum.null = e.null || other.null
	sum.monotone = sum.driftless() || e.IsConstant() && other.monotone || other.IsConstant() && e.monotone
	for _, t := range other.terms {
		i := slices.IndexFunc(sum.terms, func(u term) bool { return u.column == t.column && u.fill == t.fill })
		if i < 0 {
			sum.terms = append(sum.terms, t)
			continue
		}
		u := &sum.terms[i]
		u.weight, u.rising, u.falling = add(u.weight, t.weight), u.rising || t.rising, u.falling || t.falling
	}
	return sum
}

// Negate returns −e.
func (e *Expr) Negate() (*Expr, error) {
	if !e.finite() {
		return nil, errNotFinite
	}
	return e.times(neg(one)), nil
}

// Operate applies +, -, * or /.
func Operate(operator string, a, b *Expr) (e *Expr, err error) {
	if !a.Kind.IsNumber() || !b.Kind.IsNumber() {
		return operateOnTimes(operator, a, b)
	}
	if a, b, err = promote(a, b); err != nil {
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
	case operator == "/" && b.IsConstant() && b.null:
		e = a.clone()
	case operator == "/" && b.IsConstant() && by.Sign() != 0:
		e = a.times(quo(one, by))
		e.roundQuotient()
	default:
		return nil, ErrNotLinear
	}
	if e.null = a.null || b.null; e.Kind.IsFloat() {
		e.roundFloat()
	}
	return e, nil
}

func (e *Expr) roundQuotient() {
	switch e.Kind {
	case cell.Integer, cell.Bigint:
		e.roundTo(one)
	case cell.Numeric:
		// PostgreSQL keeps at least 16 digits, in a scale that varies from row to
		// row, and so not always in order.
		if magnitude := e.magnitude(); magnitude.Sign() > 0 && !e.multipleOf(cell.Power(10, len(ceil(magnitude).Num().String())-15)) {
			e.drift = add(e.drift, add(mul(magnitude, cell.Power(10, -15)), cell.Power(10, -1000)))
			e.monotone = false
		}
	}
}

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
	return e, nil
}

// Epoch returns extract(epoch FROM e).
func (e *Expr) Epoch() (*Expr, error) {
	const year2000 = 946_684_800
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
	e.Kind, e.constant.Value = cell.Numeric, add(e.constant.Value, start)
	return e, nil
}

// Coalesce returns coalesce(e, fill), for a column and a constant.
func (e *Expr) Coalesce(fill *Expr) (_ *Expr, err error) {
	if e.Kind != fill.Kind {
		kind := max(e.Kind, fill.Kind) // unlike an operator's, a real stays real
		if !kind.IsNumber() {
			return nil, ErrNotLinear
		}
		if e, err = e.Cast(kind, nil); err == nil {
			fill, err = fill.Cast(kind, nil)
		}
	}
	if err != nil || e.plain() == nil || !fill.IsConstant() {
		return nil, ErrNotLinear
	}
	e = e.clone()
	if t := e.plain(); !fill.null && t.column.nullable() && t.fill == nil {
		// The fill is not rounded as the column is, so it may fall out of step.
		t.fill, e.monotone = &fill.constant, e.driftless()
	}
	return e, nil
}
