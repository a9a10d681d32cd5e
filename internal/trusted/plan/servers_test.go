package plan

import (
	"cmp"
	"math/big"
	"slices"

	"pgregory.net/rapid"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// This file does in the clear what package scan does on shares.

// A total is a token's sum in one row.
type total struct {
	tick              uint64
	null, plus, minus bool
}

// total computes a sum, and requires that it fits its width. The servers may round
// a shifted cell either way, so the test draws which.
func (tb table) total(t *rapid.T, sum token.Sum, row schema.Row) total {
	out := total{tick: sum.Offset}
	for _, term := range sum.Terms {
		i := slices.IndexFunc(tb.columns, func(c *Column) bool { return c.addend(term.Page.Wide).Page == term.Page })
		cells, value := tb.columns[i].Cells, row[i]
		switch {
		case value == nil && term.Nulls == token.Filled:
			out.tick += term.Fill
		case value == nil:
			out.null = out.null || term.Nulls == token.Nullable
		case !term.Page.Wide:
			order, _ := cells.Order(value)
			out.tick += uint64(term.Weight * order)
		default:
			quanta, class := cell.NewStats().AddValue(cells, value)
			shifted := new(big.Int).Rsh(quanta, uint(term.Shift))
			if quanta.Sign() != 0 && quanta.TrailingZeroBits() < uint(term.Shift) && rapid.Bool().Draw(t, "round up") {
				shifted.Add(shifted, big.NewInt(1))
			}
			out.tick += uint64(term.Weight) * wrap(rat(shifted))
			up, down := class == cell.Infinity || class == cell.NaN, class == cell.MinusInfinity || class == cell.NaN
			out.plus = out.plus || term.Rising && up || term.Falling && down
			out.minus = out.minus || term.Rising && down || term.Falling && up
		}
	}
	if sum.Width < 1 || sum.Width > 64 {
		t.Fatalf("a sum has width %d", sum.Width)
	}
	if out.finite() && sum.Width < 64 && out.tick>>sum.Width != 0 {
		t.Fatalf("the sum %#x overflows %d bits in row%s", out.tick, sum.Width, tb.describe(row))
	}
	return out
}

func (v total) finite() bool { return !v.null && !v.plus && !v.minus }

// passes runs a filter on a row.
func (tb table) passes(t *rapid.T, filter token.Filter, row schema.Row) bool {
	stack := []bool{true}
	for _, step := range filter.Steps {
		var outcome bool
		switch step.Op {
		case token.And, token.Or:
			operands := stack[len(stack)-step.Operand:]
			stack = stack[:len(stack)-step.Operand]
			outcome = step.Op == token.And && !slices.Contains(operands, false) || step.Op == token.Or && slices.Contains(operands, true)
		case token.Not:
			outcome = !stack[len(stack)-1]
			stack = stack[:len(stack)-1]
		case token.Constant:
			outcome = step.Flip
		case token.IsNull:
			outcome = tb.total(t, filter.Sums[step.Operand], row).null != step.Flip
		case token.Equal, token.AtLeast:
			if step.Top != (step.Constant>>63 == 1) {
				t.Fatalf("%+v has the wrong top bit", step)
			}
			v := tb.total(t, filter.Sums[step.Operand], row)
			holds := v.tick == step.Constant || step.Op == token.AtLeast && v.tick > step.Constant
			outcome = !v.null && (step.Enable && holds) != step.Flip
		}
		stack = append(stack, outcome)
	}
	return stack[len(stack)-1]
}

// top returns the first k of some rows by a token's filter and keys. Ties fall any way.
func (tb table) top(t *rapid.T, tok *token.Token, among []int) []int {
	ranks := map[int][]uint64{} // the greatest is first
	for _, row := range among {
		ranks[row] = []uint64{0}
		if tb.passes(t, tok.Filter, tb.rows[row]) {
			ranks[row][0] = 1
		}
		for _, key := range tok.Keys {
			ranks[row] = append(ranks[row], rank(key, tb.total(t, key.Sum, tb.rows[row]))...)
		}
	}
	order := rapid.Permutation(among).Draw(t, "ties")
	slices.SortStableFunc(order, func(a, b int) int { return slices.CompareFunc(ranks[b], ranks[a], cmp.Compare) })
	return order[:min(tok.K, len(order))]
}

// rank returns a sum's class, and its tick within that class.
func rank(key token.Key, v total) []uint64 {
	const finite = 10
	above := 0
	switch {
	case v.null && key.NullsFirst:
		return []uint64{2 * finite, 0}
	case v.null:
		return []uint64{0, 0}
	case v.plus && v.minus:
		above = 2
	case v.plus:
		above = 1
	case v.minus:
		above = -1
	default:
		return []uint64{finite, v.tick}
	}
	if key.Ascending {
		above = -above
	}
	return []uint64{uint64(finite + above), 0}
}
