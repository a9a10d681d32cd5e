package plan

import (
	"errors"
	"math/big"
	"slices"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/score"
	"blindrank/internal/trusted/written"
)

// ErrNotLinear reports an expression that is not a weighted sum of columns.
var ErrNotLinear = errors.New("is not a weighted sum of columns")

// An Expr is constant + Σ weight·column + some bends, with how far PostgreSQL's own
// arithmetic can stray from that.
type Expr struct {
	Kind     cell.Kind
	constant cell.Number
	null     bool // a NULL constant
	terms    []term
	bends    score.Pieces // the terms that are not linear
	joined   bool         // a bend reads a table of a join

	drift *big.Rat // bounds |PostgreSQL's value − the exact value|
	// In a distance, the part of the drift that shrinks with the value is its operands' own,
	// and rounding of at most relative times the value.
	shrinking, relative *big.Rat
	// monotone is set if PostgreSQL's value never falls as the exact value rises.
	monotone bool

	written written.Form
}

// A term is weight·column, or weight·coalesce(column, fill).
type term struct {
	column *Column
	weight *big.Rat
	fill   *cell.Number // stands for NULL
	// The signs that the column came with. With both, as in a − a, its infinities give NaN.
	rising, falling bool
}

// Constant returns a constant of an ordered kind. A nil value is NULL.
func Constant(kind cell.Kind, value *cell.Number) *Expr {
	e := &Expr{Kind: kind, constant: cell.Exactly(zero), null: value == nil, drift: zero, shrinking: zero, relative: zero, monotone: true, written: written.OfKind(kind)}
	if value != nil {
		e.constant = *value
	}
	return e
}

// Expr returns the value of a column of an ordered kind.
func (c *Column) Expr() *Expr {
	e := Constant(c.Cells.Kind, new(cell.Exactly(zero)))
	e.terms = []term{{column: c, weight: one, rising: true}}
	e.written = written.OfColumn(c.Column)
	return e
}

// IsConstant reports whether the expression has no column.
func (e *Expr) IsConstant() bool { return len(e.terms) == 0 && !e.Curved() }

// Count returns a constant as a number of rows, rounded up; or false if it is
// NULL or not finite. It is at most 2^61, so that LIMIT plus OFFSET cannot overflow.
func (e *Expr) Count() (int64, bool) {
	if e.null || e.constant.Class != cell.Finite {
		return 0, false
	}
	return smaller(larger(ceil(e.constant.Value), zero), cell.Power(2, 61)).Num().Int64(), true
}

func (e *Expr) clone() *Expr {
	e = new(*e)
	e.terms = slices.Clone(e.terms)
	e.bends = slices.Clone(e.bends)
	return e
}

// measured returns the term as a ruler sees it.
func (t *term) measured() *ruler.Term {
	return &ruler.Term{Column: t.column.measured(), Weight: t.weight, Fill: t.fill, Rising: t.rising, Falling: t.falling}
}

// Linear returns the constant and the terms of a finite expression, as a ruler sees it.
func (e *Expr) Linear() ruler.Linear {
	linear := ruler.Linear{Constant: e.constant.Value}
	for _, t := range e.terms {
		linear.Terms = append(linear.Terms, *t.measured())
	}
	return linear
}

// plain returns the term that e is, if it is nothing more than that.
func (e *Expr) plain() *term {
	if len(e.terms) == 1 && e.terms[0].weight.Cmp(one) == 0 && !e.terms[0].falling && e.constant.Value.Sign() == 0 && !e.null && !e.Curved() {
		return &e.terms[0]
	}
	return nil
}

// unbounded reports whether a column has values that sums know nothing of.
func (e *Expr) unbounded() bool { return e.Linear().Unbounded() || e.bends.Unbounded() }

// magnitude bounds PostgreSQL's finite values of the expression.
func (e *Expr) magnitude() *big.Rat {
	return add(add(e.Linear().Gross(), e.bends.Magnitude()), e.drift)
}

// grain returns a number that divides every finite exact value, or nil.
func (e *Expr) grain() *big.Rat {
	linear, bent := e.Linear().Grain(), e.bends.Grain()
	if linear == nil || bent == nil {
		return nil
	}
	return gcd(linear, bent)
}

// keepsOrder reports whether exact values that differ stay in order when each is off by slack.
func (e *Expr) keepsOrder(slack *big.Rat) bool {
	grain := e.grain()
	return slack.Sign() == 0 || grain != nil && grain.Cmp(add(slack, slack)) > 0
}

// exact returns the exact value in a row; nil is NULL.
func (e *Expr) exact(row schema.Row) *cell.Number {
	if e.Curved() {
		return e.pieces().Exact(row)
	}
	return e.Linear().Exact(row)
}
