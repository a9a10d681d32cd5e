package scan

import (
	"blindrank/internal/mpc"
	"blindrank/internal/token"
)

// Passing returns shares of which rows a filter is true for.
func (t *Table) Passing(filter token.Filter) (mpc.Bits, error) {
	stack := []mpc.Bits{t.p.Ones(t.rows)}
	// Tests of one sum stand together, as in an IN list, so one is kept at a time.
	var sum *Sum
	current := -1
	for _, step := range filter.Steps {
		var plane mpc.Bits
		switch step.Op {
		case token.And:
			plane, stack = t.p.All(stack[len(stack)-step.Operand:]...), stack[:len(stack)-step.Operand]
		case token.Or:
			plane, stack = t.p.Any(stack[len(stack)-step.Operand:]...), stack[:len(stack)-step.Operand]
		case token.Not:
			plane, stack = t.p.Inverse(stack[len(stack)-1])[0], stack[:len(stack)-1]
		case token.Constant:
			plane = t.spread(step.Flip)
		default:
			if step.Operand != current {
				var err error
				if sum, err = t.Sum(filter.Sums[step.Operand]); err != nil {
					return nil, err
				}
				current = step.Operand
			}
			plane = t.test(step, sum, filter.Sums[current].Width)
		}
		if stack = append(stack, plane); t.p.Err() != nil {
			return nil, t.p.Err()
		}
	}
	passing := stack[len(stack)-1]
	passing.Trim(t.rows)
	return passing, nil
}

// spread repeats a share of one bit in every lane.
func (t *Table) spread(share bool) mpc.Bits {
	plane := mpc.NewBits(t.rows)
	for i := range plane {
		plane[i] = -uint64(mpc.BitOf(share))
	}
	return plane
}

func (t *Table) test(step token.Step, sum *Sum, width int) mpc.Bits {
	outcome := t.spread(step.Flip)
	if step.Op == token.IsNull {
		if sum.Null != nil {
			outcome.Xor(sum.Null)
		}
		return outcome
	}
	difference := make([]uint64, t.rows)
	for i, share := range sum.Shares {
		difference[i] = share - step.Constant
	}
	var holds mpc.Bits
	if step.Op == token.Equal {
		holds = t.p.IsZero(difference, width)
	} else {
		holds = t.atLeast(sum.Shares, difference, step.Top, width)
	}
	t.p.Scale(mpc.BitOf(step.Enable), 0, holds)
	if outcome.Xor(holds); sum.Null != nil {
		return t.p.All(outcome, t.p.Inverse(sum.Null)[0])
	}
	return outcome
}

// atLeast returns x ≥ c, given x − c and the top bit of c.
func (t *Table) atLeast(x, difference []uint64, top bool, width int) mpc.Bits {
	if width < 64 {
		return t.p.Inverse(t.p.ToBits(difference, width+1)[width])[0]
	}
	// There is no room for a sign. If x and c differ in their top bits those
	// decide, and if not the difference's does.
	xTop, borrow := t.p.ToBits(x, 64)[63:], t.p.ToBits(difference, 64)[63]
	differ := t.spread(top)
	differ.Xor(xTop[0])
	return t.p.Mux(differ, xTop, t.p.Inverse(borrow))[0]
}
