package plan

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/score"
)

// ErrDegree reports an expression that is not a sum of columns, their products and absolute values.
var ErrDegree = errors.New("multiplies more than two columns, or nests abs and products")

// maxBends bounds an expression's bends, each of which costs the servers more than a comparison.
const maxBends = 256

// A bend is a term that is not linear: weight times a form of linear operands.
type bend struct {
	form            token.Form
	operands        []*Expr
	weight          *big.Rat
	rising, falling bool // as a term's
}

// Curved reports whether the expression has a product of columns or an absolute value.
// Only NewKey takes one that does.
func (e *Expr) Curved() bool { return len(e.bends) > 0 }

// bent returns a form of some operands of one kind, before PostgreSQL rounds it.
func bent(form token.Form, operands ...*Expr) (*Expr, error) {
	e := Constant(operands[0].Kind, new(cell.Exactly(zero)))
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
		e.null = e.null || operand.null
	}
	e.bends = []bend{{form: form, operands: operands, weight: one, rising: true}}
	e.drift = score.Error(form, sizes, drifts)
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
		e.roundTo(cell.Power(10, min(0, wholeDigits-15)))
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
	drift := mul(e.magnitude(), cell.Power(2, -50))
	if kind == cell.Numeric {
		drift = add(mul(e.magnitude(), cell.Power(10, -13)), cell.Power(10, -1000))
	}
	// Only a float's sqrt is correctly rounded, and the same for equal values.
	correct := kind == cell.Double && exponent == nil
	if !correct || !e.driftless() || e.unbounded() || !e.keepsOrder(drift) {
		e.drift = add(e.drift, drift)
		e.monotone = e.monotone && correct
	}
	return e, nil
}

// degrees returns a bend's operands, a square's twice.
func (b *bend) degrees() []*Expr {
	if b.form == token.Square {
		return []*Expr{b.operands[0], b.operands[0]}
	}
	return b.operands
}

// product returns |weight| times something of each degree, or nil if one is nil.
func (b *bend) product(of func(*Expr) *big.Rat) *big.Rat {
	product := abs(b.weight)
	for _, operand := range b.degrees() {
		factor := of(operand)
		if factor == nil {
			return nil
		}
		product = mul(product, factor)
	}
	return product
}

// exact returns a bend's value in a row, without its weight; nil is NULL.
func (b *bend) exact(row schema.Row) *cell.Number {
	product := cell.Exactly(one)
	for _, operand := range b.degrees() {
		factor := operand.exact(row)
		if factor == nil {
			return nil
		}
		product = product.Times(*factor)
	}
	if b.form == token.Absolute && product.Cmp(cell.Exactly(zero)) < 0 {
		product = product.Times(cell.Exactly(neg(one)))
	}
	return &product
}

// doubtful reports whether a row has an infinity times a finite number, and no NULL or
// NaN that settles the outcome. The sieve puts such rows first, as score.Doubtful.
func (e *Expr) doubtful(row schema.Row) (doubtful bool) {
	if !e.Curved() {
		return false
	}
	for _, b := range e.pieces() {
		finite := 0
		for _, operand := range b.operands {
			n := operand.exact(row)
			if n == nil || n.Class == cell.NaN {
				return false
			}
			if n.Class == cell.Finite {
				finite++
			}
		}
		doubtful = doubtful || b.form == token.Product && finite == 1
	}
	return doubtful
}

// pieces returns the bends, and the linear terms as one more.
func (e *Expr) pieces() []bend {
	if len(e.terms) == 0 {
		return e.bends
	}
	linear := e.clone()
	linear.bends = nil
	return append(slices.Clone(e.bends), bend{form: token.Plain, operands: []*Expr{linear}, weight: one, rising: true})
}

// curveKey finishes the key of a curved expression.
func (k *Key) curveKey() (*Key, error) {
	e := k.expr
	if !e.finite() {
		return nil, errNotFinite
	}
	if len(e.bends) > maxBends {
		return nil, fmt.Errorf("has more than %d products and absolute values", maxBends)
	}
	var pieces []score.Piece
	for _, b := range e.pieces() {
		piece := score.Piece{Form: b.form, Weight: b.weight, Rising: b.rising, Falling: b.falling}
		for _, operand := range b.operands {
			piece.Operands = append(piece.Operands, operand.Linear())
		}
		pieces = append(pieces, piece)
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
