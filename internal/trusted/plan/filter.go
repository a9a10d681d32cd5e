package plan

import (
	"cmp"
	"errors"
	"math/big"
	"reflect"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

var (
	errInexact = errors.New("compares values that the servers cannot compute exactly")
	errKinds   = errors.New("compares values of types that the servers cannot")
)

// A Filter is a condition that is true of a row or not. A caller pushes NOT down
// to the tests, where it keeps NULL unknown, and so needs no third value.
type Filter struct {
	step     token.Step
	sum      token.Sum
	operands []*Filter
	holds    func(schema.Row) bool
}

// All returns the AND of filters.
func All(filters ...*Filter) *Filter { return combine(token.And, filters) }

// Both returns the AND of two filters, of which nil passes every row.
func Both(a, b *Filter) *Filter {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	return All(a, b)
}

// Any returns the OR of filters.
func Any(filters ...*Filter) *Filter { return combine(token.Or, filters) }

func combine(op token.Op, filters []*Filter) *Filter {
	all := op == token.And
	switch len(filters) {
	case 0:
		return Always(all)
	case 1:
		return filters[0]
	}
	return &Filter{step: token.Step{Op: op, Operand: 2}, operands: filters, holds: func(row schema.Row) bool {
		return slices.ContainsFunc(filters, func(f *Filter) bool { return f.holds(row) != all }) != all
	}}
}

// Fails returns the filter for where f is not true.
func (f *Filter) Fails() *Filter {
	return &Filter{step: token.Step{Op: token.Not}, operands: []*Filter{f}, holds: func(row schema.Row) bool { return !f.holds(row) }}
}

// Always returns a filter with a secret, constant outcome.
func Always(outcome bool) *Filter {
	return &Filter{step: token.Step{Op: token.Constant, Flip: outcome}, holds: func(schema.Row) bool { return outcome }}
}

// IsNull tests whether any of some columns is NULL, or that none is.
func IsNull(negated bool, columns ...*Column) *Filter {
	f := &Filter{step: token.Step{Op: token.IsNull, Flip: negated}, sum: token.Sum{Width: 8}}
	for _, c := range columns {
		if term := c.addend(false); c.nullable() {
			term.Nulls = token.Nullable
			f.sum.Terms = append(f.sum.Terms, term)
		}
	}
	slices.SortStableFunc(f.sum.Terms, byPage) // not in the statement's order
	f.holds = func(row schema.Row) bool {
		return slices.ContainsFunc(columns, func(c *Column) bool { return row[c.Index] == nil }) != negated
	}
	return f
}

// IsNull tests an expression.
func (e *Expr) IsNull(negated bool) *Filter {
	if e.null {
		return Always(!negated)
	}
	var columns []*Column
	for _, t := range e.terms {
		if t.fill == nil {
			columns = append(columns, t.column)
		}
	}
	return IsNull(negated, columns...)
}

// Equals tests a hashed column against a canonical value, which is nil for NULL.
func (c *Column) Equals(canonical []byte, negated bool) *Filter {
	hash, known := c.Source.hasher.Cell(canonical), canonical != nil
	return &Filter{
		step: token.Step{Op: token.Equal, Constant: uint64(hash), Enable: known, Flip: negated && known},
		sum:  c.orderCells(64),
		holds: func(row schema.Row) bool {
			own, present := c.key(row)
			return known && present && (own == hash) != negated
		},
	}
}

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
func (c Comparison) Mirror() Comparison { return c&Equal | c&Less<<2 | c&Greater>>2 }

// Compare tests two expressions, of which at least one has a column.
func Compare(a *Expr, c Comparison, b *Expr) (*Filter, error) {
	if a.IsConstant() {
		a, b, c = b, a, c.Mirror()
	}
	// convert takes a's values to where the comparison happens.
	convert, lossy := func(n cell.Number) cell.Number { return n }, false
	switch numbers := a.Kind.IsNumber() && b.Kind.IsNumber(); {
	case numbers && b.IsConstant() && max(a.Kind, b.Kind).IsFloat():
		b, _ = b.Cast(cell.Double, nil)
		convert, lossy = func(n cell.Number) cell.Number { return n.Float(false) }, a.Kind == cell.Bigint || a.Kind == cell.Numeric
	case numbers:
		a, b, _ = promote(a, b)
	case a.Kind == cell.Date && b.Kind == cell.Timestamp && b.IsConstant():
		if b = b.clone(); b.finite() {
			b.constant.Value = quo(b.constant.Value, big.NewRat(microsPerDay, 1))
		}
	case a.Kind != b.Kind:
		return nil, errKinds
	}
	if !b.IsConstant() {
		if !a.finite() || !b.finite() {
			return nil, errNotFinite
		}
		a, b = a.plus(b.times(neg(one))), Constant(a.Kind, new(cell.Exactly(zero)))
	}
	r, err := exactRuler(a, b, lossy)
	if err != nil {
		return nil, err
	}
	t := test{ruler: r, expr: a, unknown: a.null || b.null, order: func(n cell.Number) int { return convert(n).Cmp(b.constant) }}
	switch {
	case c != c.Mirror():
		return t.threshold(c), nil
	case !lossy:
		return t.equality(c), nil
	case c == Equal: // many values may round to the constant
		return All(t.threshold(Equal|Greater), t.threshold(Equal|Less)), nil
	}
	return Any(t.threshold(Less), t.threshold(Greater)), nil
}

// exactRuler returns a ruler on which e's place beside a constant is certain.
func exactRuler(e, constant *Expr, lossy bool) (*ruler, error) {
	if !e.driftless() {
		return nil, errInexact
	}
	if t := e.plain(); t != nil {
		if _, apart := orderCell(t.column.Cells, constant.constant); t.column.stats.Rounded && (lossy || !apart) {
			return nil, errInexact
		}
		if r := orderRuler(t); r != nil {
			return r, nil
		}
	}
	if !e.finite() || e.unbounded() || slices.ContainsFunc(e.terms, func(t term) bool { return t.column.special() }) {
		return nil, errInexact
	}
	r := sumRuler(e)
	for i := range r.sum.Terms {
		r.sum.Terms[i].Rising, r.sum.Terms[i].Falling = false, false
	}
	if r.slack.Sign() != 0 {
		return nil, errInexact
	}
	return r, nil
}

// A test compares an expression with a constant.
type test struct {
	*ruler
	expr    *Expr
	order   func(cell.Number) int // against the constant
	unknown bool                  // the constant is NULL
}

func (t test) filter(c Comparison, step token.Step) *Filter {
	step.Enable, step.Flip, step.Top = step.Enable && !t.unknown, step.Flip && !t.unknown, step.Constant>>63 == 1
	return &Filter{step: step, sum: t.sum, holds: func(row schema.Row) bool {
		value := t.expr.exact(row)
		return !t.unknown && value != nil && c&(1<<(t.order(*value)+1)) != 0
	}}
}

func (t test) threshold(c Comparison) *Filter {
	upper := c // the comparison or its opposite, whichever holds at the top
	if c&Less != 0 {
		upper = c.Not()
	}
	mark, found := search(t.span, func(mark uint64) bool { return upper&(1<<(t.order(t.at(mark))+1)) != 0 })
	return t.filter(c, token.Step{Op: token.AtLeast, Constant: mark, Enable: found, Flip: upper != c})
}

func (t test) equality(c Comparison) *Filter {
	mark, found := search(t.span, func(mark uint64) bool { return t.order(t.at(mark)) >= 0 })
	return t.filter(c, token.Step{Op: token.Equal, Constant: mark, Enable: found && t.order(t.at(mark)) == 0, Flip: c != Equal})
}

func (f *Filter) token() (out token.Filter) {
	if f != nil {
		f.appendTo(&out)
	}
	return out
}

// appendTo adds the filter's steps to a token's. Operands are folded one by one,
// so that a server holds few planes at a time.
func (f *Filter) appendTo(out *token.Filter) {
	for i, operand := range f.operands {
		if operand.appendTo(out); i > 0 || f.step.Op == token.Not {
			out.Steps = append(out.Steps, f.step)
		}
	}
	step := f.step
	switch last := len(out.Sums) - 1; {
	case f.operands != nil:
		return
	case step.Op == token.Constant:
	case last >= 0 && !f.filled() && reflect.DeepEqual(f.sum, out.Sums[last]):
		step.Operand = last
	default:
		step.Operand, out.Sums = last+1, append(out.Sums, f.sum)
	}
	out.Steps = append(out.Steps, step)
}

// filled reports whether the filter's sum has a secret besides its offset, which
// sharing the sum with another test would show to be equal.
func (f *Filter) filled() bool {
	return slices.ContainsFunc(f.sum.Terms, func(t token.Addend) bool { return t.Nulls == token.Filled })
}
