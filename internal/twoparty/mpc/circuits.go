package mpc

import (
	"slices"

	"blindrank/internal/twoparty/circuit"
)

// These circuits take numbers of equal, non-zero width, and leave them as they are.

// andAll returns x[j] ∧ y[j] for every j, in one round.
func (p *Party) andAll(x, y []Bits) []Bits {
	if len(x) == 0 {
		return nil
	}
	words := len(x[0])
	all := slices.Concat(x...)
	p.And(all, all, slices.Concat(y...))
	out := make([]Bits, len(x))
	for j := range out {
		out[j] = all[j*words:][:words:words]
	}
	return out
}

// Xor returns a ⊕ b, plane by plane.
func Xor(a, b []Bits) []Bits {
	out := Clone(a)
	for j := range out {
		out[j].Xor(b[j])
	}
	return out
}

// Inverse returns ¬x, plane by plane.
func (p *Party) Inverse(x ...Bits) []Bits {
	out := Clone(x)
	for _, plane := range out {
		p.Not(plane)
	}
	return out
}

// inputs returns the wires of some planes.
func inputs(c *circuit.Circuit, planes []Bits) []circuit.Wire {
	wires := make([]circuit.Wire, len(planes))
	for j, plane := range planes {
		wires[j] = c.Input(plane)
	}
	return wires
}

// run evaluates a circuit, and returns the planes of some wires.
func run(c *circuit.Circuit, wires ...circuit.Wire) []Bits {
	planes := make([]Bits, len(wires))
	for j, share := range c.Run(wires...) {
		planes[j] = share
	}
	return planes
}

// All returns the AND of one or more planes, in ⌈log₃⌉ flights.
func (p *Party) All(planes ...Bits) Bits {
	if len(planes) == 2 {
		return p.andAll(planes[:1], planes[1:])[0]
	}
	c := p.Circuit(len(planes[0]))
	return run(c, c.All(inputs(c, planes)...))[0]
}

// Any returns the OR of one or more planes.
func (p *Party) Any(planes ...Bits) Bits {
	none := p.All(p.Inverse(planes...)...)
	p.Not(none)
	return none
}

// Equal returns a = b.
func (p *Party) Equal(a, b []Bits) Bits { return p.All(p.Inverse(Xor(a, b)...)...) }

// IsZero returns whether additive shares add up to 0 modulo 2^width, which is
// whether S1's equal the negation of S2's. It spoils them.
func (p *Party) IsZero(shares []uint64, width int) Bits {
	if p.role == S2 {
		for i := range shares {
			shares[i] = -shares[i]
		}
	}
	return p.All(p.Inverse(Slice(shares, width)...)...)
}

// Mux returns a in the lanes where x is set, and b in the others.
func (p *Party) Mux(x Bits, a, b []Bits) []Bits { return Xor(b, p.AndEach(x, Xor(a, b))) }

// Subtract returns a − b, modulo 2^width, as ¬(¬a + b).
func (p *Party) Subtract(a, b []Bits) []Bits { return p.Inverse(p.Add(p.Inverse(a...), b)...) }

// Add returns a + b, modulo 2^width.
func (p *Party) Add(a, b []Bits) []Bits {
	c := p.Circuit(len(a[0]))
	return run(c, c.Add(inputs(c, a), inputs(c, b))...)
}

// ToBits turns additive shares modulo 2^width, or any greater power of two,
// into XOR shares of their planes, by adding the two shares in a circuit.
func (p *Party) ToBits(shares []uint64, width int) []Bits {
	own := Slice(shares, width)
	c := p.Circuit(len(own[0]))
	return run(c, c.Add(c.Addends(inputs(c, own)))...)
}

// Less returns a < b, for unsigned numbers. It is the carry out of ¬a + b.
func (p *Party) Less(a, b []Bits) Bits {
	c := p.Circuit(len(a[0]))
	return run(c, c.Carry(c.NotEach(inputs(c, a)), inputs(c, b)))[0]
}

// Below returns whether S1's own number is less than S2's. It takes about 1.6 OTs a
// bit, where Less takes 4, and 1 + ⌈log₂(width/3)⌉ flights.
func (p *Party) Below(own []Bits) Bits {
	c := p.Circuit(len(own[0]))
	first, second := c.Addends(inputs(c, own))
	return run(c, c.Carry(c.NotEach(first), second))[0]
}
