package scan

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// Passing returns shares of which rows a filter is true for.
func (t *Table) Passing(filter token.Filter) (mpc.Bits, error) {
	stack := []mpc.Bits{t.p.Ones(t.rows)}
	pop := func(n int) []mpc.Bits {
		top := stack[len(stack)-n:]
		stack = stack[:len(stack)-n]
		return top
	}
	// Tests of one sum stand together, as in an IN list, so one is kept at a time.
	var sum *Sum
	current := -1
	for _, step := range filter.Steps {
		var plane mpc.Bits
		switch step.Op {
		case token.And:
			plane = t.p.All(pop(step.Operand)...)
		case token.Or:
			plane = t.p.Any(pop(step.Operand)...)
		case token.Not:
			plane = t.p.Inverse(pop(1)...)[0]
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
		if err := t.p.Err(); err != nil {
			return nil, err
		}
		stack = append(stack, plane)
	}
	passing := stack[len(stack)-1]
	passing.Trim(t.rows)
	return passing, nil
}

// PassingAlive is Passing, but leaves out the rows that are not Alive.
func (t *Table) PassingAlive(filter token.Filter) (mpc.Bits, error) {
	passing, err := t.Passing(filter)
	if err != nil {
		return nil, err
	}
	passing = t.p.All(passing, t.Alive)
	passing.Trim(t.rows)
	return passing, t.p.Err()
}

// inClass returns whether a sum is of one of some classes.
func (t *Table) inClass(classes token.Class, sum *Sum) mpc.Bits {
	has := func(class token.Class) []mpc.Bits { return []mpc.Bits{t.spread(classes&class != 0)} }
	outcome := has(token.Finite)
	if sum.Plus != nil {
		withPlus := t.p.Mux(sum.Minus, has(token.NaN), has(token.PlusInfinity))
		outcome = t.p.Mux(sum.Plus, withPlus, t.p.Mux(sum.Minus, has(token.MinusInfinity), outcome))
	}
	if sum.Null != nil {
		outcome = t.p.Mux(sum.Null, has(token.Null), outcome)
	}
	return outcome[0]
}

// spread repeats a share of one bit in every lane.
func (t *Table) spread(share bool) mpc.Bits {
	plane := mpc.NewBits(t.rows)
	for i := range plane {
		plane[i] = -uint64(mpc.BitOf(share))
	}
	return plane
}

// test returns ¬NULL ∧ (Enable ∧ comparison ⊕ Flip), or NULL ⊕ Flip for IsNull.
func (t *Table) test(step token.Step, sum *Sum, width int) mpc.Bits {
	if step.Op == token.InClass {
		return t.inClass(step.Classes, sum)
	}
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
	outcome.Xor(holds)
	if sum.Null != nil {
		return t.p.All(outcome, t.p.Inverse(sum.Null)[0])
	}
	return outcome
}

// AtLeastEach returns sum ≥ constant for each step: a plane for each, end to end.
func (t *Table) AtLeastEach(sum *Sum, width int, steps []token.Step) mpc.Bits {
	stride := 64 * len(t.Alive) // the rows, rounded up to whole words
	difference := make([]uint64, stride*len(steps))
	var constantTops mpc.Bits
	drop := steps[0].Drop
	kept := make([]uint64, t.rows)
	for i, share := range sum.Shares {
		kept[i] = share >> drop
	}
	for s, step := range steps {
		for i, share := range kept {
			difference[s*stride+i] = share - step.Constant
		}
		constantTops = append(constantTops, t.spread(step.Top)...)
	}
	if width < 64 {
		negative := t.p.ToBits(difference, width-drop+1)[width-drop]
		return t.p.Inverse(negative)[0]
	}
	// There is no room for a sign. If the sum and the constant differ in their top
	// bits, the sum's decides. If not, the difference's top bit is its sign.
	sumTops := slices.Repeat(t.p.ToBits(kept, 64-drop)[63-drop], len(steps))
	negative := t.p.ToBits(difference, 64-drop)[63-drop]
	differ := constantTops
	differ.Xor(sumTops)
	return t.p.Mux(differ, []mpc.Bits{sumTops}, t.p.Inverse(negative))[0]
}
