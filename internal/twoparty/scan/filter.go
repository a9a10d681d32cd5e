package scan

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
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
	var holds mpc.Bits
	if step.Op == token.Equal {
		difference := make([]uint64, t.rows)
		for i, share := range sum.Shares {
			difference[i] = share - step.Constant
		}
		holds = t.p.IsZero(difference, width)
	} else {
		holds = t.AtLeastEach(sum, width, []token.Step{step})
	}
	t.p.Scale(mpc.BitOf(step.Enable), 0, holds)
	if outcome.Xor(holds); sum.Null != nil {
		return t.p.All(outcome, t.p.Inverse(sum.Null)[0])
	}
	return outcome
}

// AtLeastEach returns sum ≥ constant for each step, plane after plane.
func (t *Table) AtLeastEach(sum *Sum, width int, steps []token.Step) mpc.Bits {
	lanes := 64 * len(t.Alive)
	difference, tops := make([]uint64, lanes*len(steps)), mpc.Bits{}
	for s, step := range steps {
		for i, share := range sum.Shares {
			difference[s*lanes+i] = share - step.Constant
		}
		tops = append(tops, t.spread(step.Top)...)
	}
	if width < 64 {
		return t.p.Inverse(t.p.ToBits(difference, width+1)[width])[0]
	}
	// There is no room for a sign. If the two differ in their top bits those
	// decide, and if not the difference's does.
	top, borrow := slices.Repeat(t.p.ToBits(sum.Shares, 64)[63], len(steps)), t.p.ToBits(difference, 64)[63]
	tops.Xor(top)
	return t.p.Mux(tops, []mpc.Bits{top}, t.p.Inverse(borrow))[0]
}
