package plan

import (
	"cmp"
	"reflect"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
)

// A Filter is a condition that is true of a row or not. A caller pushes NOT down
// to the tests, where it keeps NULL unknown, and so needs no third value.
type Filter struct {
	step     token.Step
	sum      token.Sum             // that a test is of
	operands []*Filter             // of AND, OR or NOT
	hashed   bool                  // it passes the rows with some hash
	holds    func(schema.Row) bool // is the same condition, for the proxy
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
		if all {
			return !slices.ContainsFunc(filters, func(f *Filter) bool { return !f.holds(row) })
		}
		return slices.ContainsFunc(filters, func(f *Filter) bool { return f.holds(row) })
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
	f := &Filter{step: token.Step{Op: token.IsNull, Flip: negated}, sum: token.Sum{Width: 1}}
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
	hash := c.Source.hasher.Cell(canonical)
	known := canonical != nil
	return &Filter{
		step:   token.Step{Op: token.Equal, Constant: uint64(hash), Enable: known, Flip: negated && known},
		sum:    c.orderCells(64),
		hashed: !negated,
		holds: func(row schema.Row) bool {
			own, present := c.key(row)
			return known && present && (own == hash) != negated
		},
	}
}

// Token returns the filter in postfix order, with its secrets in the clear. A nil filter has no steps.
func (f *Filter) Token() (out token.Filter) {
	if f != nil {
		f.appendTo(&out)
	}
	return out
}

// appendTo adds the filter's steps to a token's. Operands are folded one by one,
// so that a server holds few planes at a time.
func (f *Filter) appendTo(out *token.Filter) {
	if f.operands != nil {
		for i, operand := range f.operands {
			operand.appendTo(out)
			if i > 0 || f.step.Op == token.Not {
				out.Steps = append(out.Steps, f.step)
			}
		}
		return
	}
	step := f.step
	if step.Op != token.Constant {
		// Tests of one sum, as in an IN list, have the servers compute it once.
		last := len(out.Sums) - 1
		if last < 0 || hasFill(f.sum) || !reflect.DeepEqual(f.sum, out.Sums[last]) {
			out.Sums = append(out.Sums, f.sum)
		}
		step.Operand = len(out.Sums) - 1
	}
	out.Steps = append(out.Steps, step)
}

// hasFill reports whether a sum has a secret besides its offset, which
// sharing the sum with another test would show to be equal.
func hasFill(sum token.Sum) bool {
	return slices.ContainsFunc(sum.Terms, func(t token.Addend) bool { return t.Nulls == token.Filled })
}
