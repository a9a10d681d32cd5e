package scan

import (
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/circuit"
	"blindrank/internal/twoparty/mpc"
)

// A slicedSum is a sum as a filter's circuit reads it.
type slicedSum struct {
	width int
	// planes are the bits of this party's additive share, with one more than width
	// for a sign if there is room.
	planes []mpc.Bits
	flags  termFlags

	// Wires that its tests share, each made when it is first needed.
	present, plus, minus, nan circuit.Wire
	top                       map[int]circuit.Wire // by the bits dropped
}

func (t *Table) slice(sum token.Sum) (*slicedSum, error) {
	bits := min(sum.Width+1, 64)
	shares, flags, err := t.terms(sum, bits)
	if err != nil {
		return nil, err
	}
	return &slicedSum{width: sum.Width, planes: mpc.Slice(shares, bits), flags: flags, top: map[int]circuit.Wire{}}, nil
}

// test returns the outcome of a step that reads a sum.
func (b builder) test(step token.Step, sum *slicedSum) *outcome {
	o := &outcome{ifNull: circuit.Zero, base: b.Scalar(step.Flip), gain: b.Scalar(step.Enable), plane: circuit.Zero}
	switch step.Op {
	case token.AtLeast:
		o.plane = b.atLeast(step, sum)
	case token.Equal:
		o.plane = b.equal(step, sum)
	case token.IsNull:
		o.ifNull = b.Not(o.base)
	default:
		o = b.inClass(step.Classes, sum)
	}
	if sum.flags[page.Null] != nil {
		o.guard = sum
	} else {
		o.ifNull = o.base
	}
	return o
}

func (b builder) inputs(planes []mpc.Bits) []circuit.Wire {
	wires := make([]circuit.Wire, len(planes))
	for j, plane := range planes {
		wires[j] = b.Input(plane)
	}
	return wires
}

// present returns the rows, among some, in which a sum is not NULL.
func (b builder) present(sum *slicedSum, among circuit.Wire) circuit.Wire {
	if sum.present != nil {
		return b.And(sum.present, among)
	}
	present := b.All(append(b.NotEach(b.inputs(sum.flags[page.Null])), among)...)
	if among == circuit.One {
		sum.present = present
	}
	return present
}

func (b builder) inClass(classes token.Class, sum *slicedSum) *outcome {
	// odd returns whether an odd number of some classes are among the step's.
	odd := func(some ...token.Class) circuit.Wire {
		share := false
		for _, class := range some {
			share = share != (classes&class != 0)
		}
		return b.Scalar(share)
	}
	o := &outcome{ifNull: odd(token.Null), base: odd(token.Finite), gain: circuit.One, plane: circuit.Zero}
	if sum.flags[page.Plus] == nil {
		return o
	}
	if sum.plus == nil {
		sum.plus, sum.minus = b.Any(b.inputs(sum.flags[page.Plus])...), b.Any(b.inputs(sum.flags[page.Minus])...)
		sum.nan = b.And(sum.plus, sum.minus)
	}
	// Each term corrects the answer for the rows that have its flags.
	o.plane = b.And(sum.plus, odd(token.Finite, token.PlusInfinity))
	o.plane = b.Xor(o.plane, b.And(sum.minus, odd(token.Finite, token.MinusInfinity)))
	o.plane = b.Xor(o.plane, b.And(sum.nan, odd(token.Finite, token.PlusInfinity, token.MinusInfinity, token.NaN)))
	return o
}

// minus returns the bits of this party's share of a number less its share of a
// constant. As wires, they are the XOR of the two parties' results.
func (b builder) minus(planes []mpc.Bits, constant uint64) []circuit.Wire {
	return b.Inputs(len(planes), func(from int, difference [][]uint64) {
		borrows := make([]uint64, len(difference[0]))
		for j, out := range difference {
			bit := -(constant >> j & 1)
			for i, x := range planes[j][from:][:len(out)] {
				out[i] = x ^ bit ^ borrows[i]
				borrows[i] = ^x&bit | ^(x^bit)&borrows[i]
			}
		}
	})
}

// equal returns sum = constant. Shares x and y add up to 0 just when x is the
// complement of y − 1.
func (b builder) equal(step token.Step, sum *slicedSum) circuit.Wire {
	return b.All(b.minus(sum.planes[:sum.width], step.Constant+uint64(b.role))...)
}

// atLeast returns sum ≥ constant. Dropping the low bits of both shares loses their
// carry, which is why the sum may be one less.
func (b builder) atLeast(step token.Step, sum *slicedSum) circuit.Wire {
	kept := sum.planes[step.Drop:]
	notNegative := b.Not(b.topBit(b.minus(kept, step.Constant)))
	if sum.width < 64 {
		return notNegative
	}
	// There is no room for a sign. If the sum and the constant differ in their top
	// bits, the sum's decides. If not, the difference's top bit is its sign.
	if sum.top[step.Drop] == nil {
		sum.top[step.Drop] = b.topBit(b.inputs(kept))
	}
	top := sum.top[step.Drop]
	differ := b.Xor(top, b.Scalar(step.Top))
	return b.Xor(notNegative, b.And(differ, b.Xor(top, notNegative)))
}

// topBit returns the highest bit of a number, given the bits of its additive shares.
func (b builder) topBit(shares []circuit.Wire) circuit.Wire {
	top := len(shares) - 1
	first, second := b.Addends(shares[:top])
	return b.Xor(shares[top], b.Carry(first, second))
}
