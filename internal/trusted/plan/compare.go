package plan

import (
	"errors"
	"math/big"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
)

var (
	errInexact = errors.New("compares values that the servers cannot compute exactly")
	errKinds   = errors.New("compares values of types that the servers cannot")
)

// A Comparison is the set of outcomes for which it is true.
type Comparison uint8

// The outcomes.
const (
	Less Comparison = 1 << iota
	Equal
	Greater
)

// Not returns the comparison that is true where c is false.
func (c Comparison) Not() Comparison { return c ^ (Less | Equal | Greater) }

// Mirror returns the comparison with its sides swapped.
func (c Comparison) Mirror() Comparison {
	mirrored := c & Equal
	if c&Less != 0 {
		mirrored |= Greater
	}
	if c&Greater != 0 {
		mirrored |= Less
	}
	return mirrored
}

// accepts reports whether c is true of two values, given their order as Cmp returns it.
func (c Comparison) accepts(order int) bool {
	switch {
	case order < 0:
		return c&Less != 0
	case order > 0:
		return c&Greater != 0
	}
	return c&Equal != 0
}

// NeedsOrder reports whether c tells less from greater, which a hash cannot.
func (c Comparison) NeedsOrder() bool { return c != c.Mirror() }

// Compare tests two expressions, of which at least one has a column.
//
// The constant is never rounded to a cell. Instead the proxy searches the ruler
// for the tick at which PostgreSQL's own comparison changes its answer.
func Compare(a *Expr, c Comparison, b *Expr) (*Filter, error) {
	if a.IsConstant() {
		a, b, c = b, a, c.Mirror()
	}
	lossy := false // a's values are rounded to double precision before they are compared
	switch numbers := a.Kind.IsNumber() && b.Kind.IsNumber(); {
	case numbers && b.IsConstant() && cell.Common(a.Kind, b.Kind).IsFloat():
		b, _ = b.Cast(cell.Double, nil) // any number can be
		lossy = a.Kind == cell.Bigint || a.Kind == cell.Numeric
	case numbers:
		a, b, _ = promote(a, b) // any two numbers can be
	case a.Kind == cell.Date && b.Kind == cell.Timestamp && b.IsConstant():
		b = b.inUnits(big.NewRat(microsPerDay, 1))
	case a.Kind == cell.Timestamp && b.Kind == cell.Date && b.IsConstant():
		b = b.inUnits(big.NewRat(1, microsPerDay))
	case a.Kind != b.Kind:
		return nil, errKinds
	}
	if !b.IsConstant() { // compare a − b with 0
		if !a.finite() || !b.finite() {
			return nil, errNotFinite
		}
		a, b = a.plus(b.times(neg(one))), Constant(a.Kind, new(cell.Exactly(zero)))
	}
	r, err := exactRuler(a, b, lossy)
	if err != nil {
		return nil, err
	}
	t := test{Ruler: r, expr: a, unknown: a.null || b.null, order: func(n cell.Number) int {
		// Rounding only then leaves a test for equality one tick that matches. A
		// ruler's ticks can be finer than floats are.
		if lossy {
			n = n.Float(false)
		}
		return n.Cmp(b.constant)
	}}
	switch {
	case c.NeedsOrder():
		return t.threshold(c), nil
	case !lossy:
		return t.equality(c), nil
	case c == Equal: // many values may round to the constant
		return All(t.threshold(Equal|Greater), t.threshold(Equal|Less)), nil
	}
	return Any(t.threshold(Less), t.threshold(Greater)), nil
}

// inUnits divides a constant by a unit, to set a date beside a timestamp. Like
// PostgreSQL's comparison, and unlike its cast, that cannot overflow.
func (e *Expr) inUnits(unit *big.Rat) *Expr {
	e = e.clone()
	if e.finite() {
		e.constant.Value = quo(e.constant.Value, unit)
	}
	return e
}

// exactRuler returns a ruler on which e's place beside a constant is certain.
func exactRuler(e, constant *Expr, lossy bool) (*ruler.Ruler, error) {
	if !e.driftless() {
		return nil, errInexact
	}
	if t := e.plain(); t != nil {
		// Values that share a cell are all on one side of a constant that has its own.
		_, apart := ruler.OrderCell(t.column.Cells, constant.constant)
		if t.column.stats.Rounded && (lossy || !apart) {
			return nil, errInexact
		}
		if r := ruler.ByOrder(t.measured()); r != nil {
			return r, nil
		}
	}
	if !e.finite() || e.unbounded() || slices.ContainsFunc(e.terms, func(t term) bool { return t.column.special() }) {
		return nil, errInexact
	}
	r := ruler.BySum(e.Linear())
	if r.Slack.Sign() != 0 { // a fallback would cost far more
		r = ruler.Tight(e.Linear())
	}
	r.DropFlags()
	if r.Slack.Sign() != 0 {
		return nil, errInexact
	}
	return r, nil
}

// A test compares an expression with a constant.
type test struct {
	*ruler.Ruler
	expr    *Expr
	order   func(cell.Number) int // against the constant
	unknown bool                  // the constant is NULL
}

// filter returns the test with the step by which the servers run it.
func (t test) filter(c Comparison, step token.Step) *Filter {
	if t.unknown { // no row passes, and the servers cannot tell
		step.Enable, step.Flip = false, false
	}
	step.Top = step.Constant>>63 == 1
	linear := t.expr.Linear()
	return &Filter{step: step, sum: t.Sum, holds: func(row schema.Row) bool {
		value := linear.Exact(row)
		return !t.unknown && value != nil && c.accepts(t.order(*value))
	}}
}

// threshold returns the filter for <, ≤, > or ≥. To the servers, all are ≥.
func (t test) threshold(c Comparison) *Filter {
	upper := c // the comparison or its opposite, whichever holds at the top
	if c&Less != 0 {
		upper = c.Not()
	}
	tick, found := ruler.Search(t.Span, func(tick uint64) bool { return upper.accepts(t.order(t.At(tick))) })
	return t.filter(c, token.Step{Op: token.AtLeast, Constant: tick, Enable: found, Flip: upper != c})
}

// equality returns the filter for = or <>. A constant between two ticks equals no row.
func (t test) equality(c Comparison) *Filter {
	tick, found := ruler.Search(t.Span, func(tick uint64) bool { return t.order(t.At(tick)) >= 0 })
	return t.filter(c, token.Step{Op: token.Equal, Constant: tick, Enable: found && t.order(t.At(tick)) == 0, Flip: c != Equal})
}
