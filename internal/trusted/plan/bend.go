package plan

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/score"
)

// ErrDegree reports an expression that is not a sum of columns, their products and absolute values.
var ErrDegree = errors.New("multiplies more than two columns, or nests abs and products")

var errCurvedJoin = errors.New("has a product of columns or an absolute value, which the servers rank by only in one table")

// maxBends bounds an expression's bends, each of which costs the servers more than a comparison.
const maxBends = 256

// Curved reports whether the expression has a product of columns or an absolute value.
// Only NewKey takes one that does.
func (e *Expr) Curved() bool { return len(e.bends) > 0 }

// bent returns a form of some operands of one kind, before PostgreSQL rounds it.
func bent(form token.Form, operands ...*Expr) (*Expr, error) {
	e := Constant(operands[0].Kind, new(cell.Exactly(zero)))
	piece := score.Piece{Form: form, Weight: one, Rising: true, Drift: zero}
	var sizes, drifts []*big.Rat
	for _, operand := range operands {
		switch {
		case !operand.Kind.IsNumber() || operand.IsConstant():
			return nil, ErrNotLinear
		case operand.Curved():
			return nil, ErrDegree
		case !operand.finite():
			return nil, errNotFinite
		}
		sizes, drifts = append(sizes, operand.Linear().Magnitude()), append(drifts, operand.drift)
		piece.Operands, piece.Drift = append(piece.Operands, operand.Linear()), larger(piece.Drift, operand.drift)
		e.joined = operand.terms[0].column.Source.joined
		e.null = e.null || operand.null
	}
	e.bends = score.Pieces{piece}
	e.drift = score.Error(form, sizes, drifts)
	e.shrinking = e.drift
	e.monotone = e.driftless()
	return e, nil
}

// Abs returns abs(e).
func (e *Expr) Abs() (*Expr, error) { return bent(token.Absolute, e) }

// powerKind returns the type of power or sqrt on some kinds: numeric or double precision.
func powerKind(a, b cell.Kind) cell.Kind {
	if kind := cell.Common(a, b); kind == cell.Numeric || kind == cell.Opaque {
		return kind
	}
	return cell.Double
}

// Is reports whether e is a constant with some value.
func (e *Expr) Is(value *big.Rat) bool {
	return e.IsConstant() && !e.null && e.constant.Cmp(cell.Exactly(value)) == 0
}

// Square returns e to the power of a 2 of some kind.
func (e *Expr) Square(exponent cell.Kind) (*Expr, error) {
	base, _, err := castBoth(e, e, powerKind(e.Kind, exponent))
	if err != nil {
		return nil, err
	}
	e, err = bent(token.Square, base)
	if err != nil {
		return nil, err
	}
	if e.Kind == cell.Double {
		e.roundFloat() // pow is off by less than a whole step
	} else {
		// PostgreSQL 15 keeps 16 places, and later versions about 16 digits.
		wholeDigits := len(ceil(e.magnitude()).Num().String())
		e.roundDigits(cell.Power(10, min(0, wholeDigits-15)), cell.Power(10, -14), cell.Power(10, -15))
	}
	e.monotone = e.driftless()
	return e, nil
}

// UnderRoot returns an expression that ranks as e's square root does: e itself, with the
// root's rounding as more drift. The root is by sqrt, or by an exponent if there is one.
func (e *Expr) UnderRoot(exponent *Expr) (*Expr, error) {
	kind := powerKind(e.Kind, cmp.Or(exponent, e).Kind)
	e, _, err := castBoth(e, e, kind)
	if err != nil {
		return nil, err
	}
	if !e.finite() {
		return nil, errNotFinite
	}
	// A root that is off by one part in n is that of a value off by under three.
	part, finest := cell.Power(2, -50), zero
	if kind == cell.Numeric {
		part, finest = cell.Power(10, -13), cell.Power(10, -1000)
	}
	drift := mul(e.magnitude(), part)
	// Only a float's sqrt is correctly rounded, and the same for equal values.
	correct := kind == cell.Double && exponent == nil
	if !correct || !e.driftless() || e.unbounded() || !e.keepsOrder(drift) {
		e.drift = add(e.drift, add(drift, finest))
		e.shrinking, e.relative = add(e.shrinking, drift), add(e.relative, part)
		e.monotone = e.monotone && correct
	}
	return e, nil
}

// pieces returns the bends, and the rest as one more.
func (e *Expr) pieces() score.Pieces {
	rest := score.Piece{Form: token.Plain, Operands: []ruler.Linear{e.Linear()}, Weight: one, Rising: true}
	return append(slices.Clone(e.bends), rest)
}

// farApart reports whether two finite values of a distance differ by more than all
// errors near them. Those are much less than the drift and slack of its farthest rows.
// Errors grow no faster than the value, so a row beyond the limit stays beyond both.
func (e *Expr) farApart(a, b *big.Rat) bool {
	if !e.Curved() || len(e.terms) > 0 || e.constant.Value.Sign() != 0 || !e.bends.IsDistance() || e.unbounded() {
		return false
	}
	two := big.NewRat(2, 1)
	limit := mul(two, larger(abs(a), abs(b)))
	each := add(add(e.bends.NearError(limit), mul(e.relative, limit)), sub(e.drift, e.shrinking))
	each = mul(two, each) // for the errors of errors
	return abs(sub(a, b)).Cmp(add(each, each)) > 0
}

// curveKey finishes the key of a curved expression.
func (k *Key) curveKey() (*Key, error) {
	e := k.expr
	if !e.finite() {
		return nil, errNotFinite
	}
	if e.joined {
		return nil, errCurvedJoin
	}
	if len(e.bends) > maxBends {
		return nil, fmt.Errorf("has more than %d products and absolute values", maxBends)
	}
	pieces := e.bends
	if len(e.terms) > 0 {
		pieces = e.pieces()
	}
	k.curve = score.New(pieces, k.descending)
	_, doubtful := k.curve.Infinities()
	k.faithful = e.keepsOrder(k.curve.Slack) && !doubtful
	if !e.unbounded() {
		k.slack = k.curve.Slack
	}
	k.token = token.Key{Sum: k.curve.Test(nil, true).Sum, NullsFirst: k.nullsFirst, Ascending: !k.descending}
	return k, nil
}

// Curves returns each key's curve, or nil for one that is linear.
func (r *Ranking) Curves() (curves []*score.Curve) {
	for _, key := range r.Keys {
		curves = append(curves, key.curve)
	}
	return curves
}

// Curved reports whether the key has a product or an absolute value. Only the sieve can rank by it.
func (k *Key) Curved() bool { return k.curve != nil }
