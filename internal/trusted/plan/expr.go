package plan

import (
	"errors"
	"math/big"
	"slices"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/written"
)

// ErrNotLinear reports an expression that is not a weighted sum of columns.
var ErrNotLinear = errors.New("is not a weighted sum of columns")

// An Expr is constant + Σ weight·column + Σ weight·bend, with how far PostgreSQL's own
// arithmetic can stray from that.
type Expr struct {
	Kind     cell.Kind
	constant cell.Number
	null     bool // a NULL constant
	terms    []term
	bends    []bend

	drift *big.Rat // bounds |PostgreSQL's value − the exact value|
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
	e := &Expr{Kind: kind, constant: cell.Exactly(zero), null: value == nil, drift: zero, monotone: true, written: written.OfKind(kind)}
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

// Linear returns the exact value of a finite expression, as a ruler sees it.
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

// unbounded reports whether a column has values that sums know nothing of: too
// large for a cell, or infinite dates and times, which have no flags.
func (e *Expr) unbounded() bool {
	if slices.ContainsFunc(e.bends, func(b bend) bool { return slices.ContainsFunc(b.operands, (*Expr).unbounded) }) {
		return true
	}
	return slices.ContainsFunc(e.terms, func(t term) bool {
		return t.column.stats.Overflow || !t.column.Cells.Kind.Wide() && t.column.special()
	})
}

// magnitude bounds PostgreSQL's finite values of the expression.
func (e *Expr) magnitude() *big.Rat {
	bound := add(abs(e.constant.Value), e.drift)
	for _, t := range e.terms {
		low, high := t.column.quanta()
		largest := larger(abs(low), abs(high))
		if t.column.stats.Cut {
			largest = add(largest, one)
		}
		largest = mul(largest, t.column.Cells.Quantum())
		if t.fill != nil && t.fill.Class == cell.Finite {
			largest = larger(largest, abs(t.fill.Value))
		}
		bound = add(bound, mul(abs(t.weight), largest))
	}
	for _, b := range e.bends {
		bound = add(bound, b.product(func(operand *Expr) *big.Rat { return operand.Linear().Magnitude() }))
	}
	return bound
}

// grain returns a number that divides every finite exact value, or nil.
func (e *Expr) grain() *big.Rat {
	grain := abs(e.constant.Value)
	for _, t := range e.terms {
		stats := t.column.stats
		if stats.Cut || stats.Overflow {
			return nil
		}
		step := one
		if t.column.Cells.Kind.Wide() {
			step = mul(rat(stats.Grain), t.column.Cells.Quantum())
		}
		if t.fill != nil && t.fill.Class == cell.Finite {
			step = gcd(step, t.fill.Value)
		}
		grain = gcd(grain, mul(step, t.weight))
	}
	for _, b := range e.bends {
		step := b.product((*Expr).grain)
		if step == nil {
			return nil
		}
		grain = gcd(grain, step)
	}
	return grain
}

// keepsOrder reports whether exact values that differ stay in order when each is off by slack.
func (e *Expr) keepsOrder(slack *big.Rat) bool {
	grain := e.grain()
	return slack.Sign() == 0 || grain != nil && grain.Cmp(add(slack, slack)) > 0
}

// exact returns the exact value in a row; nil is NULL.
func (e *Expr) exact(row schema.Row) *cell.Number {
	total := e.constant.Value
	var plus, minus bool // the sum meets +∞, or −∞; NaN counts as both, as in a page
	count := func(n *cell.Number, weight *big.Rat, rising, falling bool) {
		if n.Class == cell.Finite {
			total = add(total, mul(weight, n.Value))
		}
		up := n.Class == cell.Infinity || n.Class == cell.NaN
		down := n.Class == cell.MinusInfinity || n.Class == cell.NaN
		plus = plus || up && rising || down && falling
		minus = minus || down && rising || up && falling
	}
	for _, t := range e.terms {
		n := t.fill
		if value := row[t.column.Index]; value != nil {
			n = new(t.column.Cells.Number(value))
		}
		if n == nil {
			return nil
		}
		count(n, t.weight, t.rising, t.falling)
	}
	for _, b := range e.bends {
		n := b.exact(row)
		if n == nil {
			return nil
		}
		count(n, b.weight, b.rising, b.falling)
	}
	switch {
	case plus && minus:
		return &cell.Number{Class: cell.NaN}
	case plus:
		return &cell.Number{Class: cell.Infinity}
	case minus:
		return &cell.Number{Class: cell.MinusInfinity}
	}
	return new(cell.Exactly(total))
}
