package mpc

import "slices"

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

// All returns the AND of one or more planes, in ⌈log₂⌉ rounds.
func (p *Party) All(planes ...Bits) Bits {
	if len(planes) == 1 {
		return slices.Clone(planes[0])
	}
	for len(planes) > 1 {
		half := len(planes) / 2
		planes = append(p.andAll(planes[:half], planes[half:2*half]), planes[2*half:]...)
	}
	return planes[0]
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

// carry sets c to the majority of a, b and c.
func (p *Party) carry(c, a, b Bits, scratch []Bits) {
	for i := range c {
		scratch[0][i], scratch[1][i] = a[i]^c[i], b[i]^c[i]
	}
	p.And(scratch[0], scratch[0], scratch[1])
	c.Xor(scratch[0])
}

// Subtract returns a − b, modulo 2^width, as ¬(¬a + b).
func (p *Party) Subtract(a, b []Bits) []Bits { return p.Inverse(p.Add(p.Inverse(a...), b)...) }

// Add returns a + b, modulo 2^width. It is a ripple-carry adder: one AND a lane
// for each bit but the highest.
func (p *Party) Add(a, b []Bits) []Bits {
	sum, scratch := Xor(a, b), NewPlanes(3, len(a[0]))
	p.Reserve((len(a) - 1) * len(a[0]))
	for j := 1; j < len(a); j++ {
		p.carry(scratch[2], a[j-1], b[j-1], scratch)
		sum[j].Xor(scratch[2])
	}
	return sum
}

// ToBits turns additive shares modulo 2^width, or any greater power of two,
// into XOR shares of their planes, by adding the two shares in a circuit.
func (p *Party) ToBits(shares []uint64, width int) []Bits {
	own := Slice(shares, width) // the peer's XOR share of this operand is zero
	operands := [2][]Bits{own, own}
	operands[1-p.role] = slices.Repeat([]Bits{NewBits(len(shares))}, width)
	return p.Add(operands[S1], operands[S2])
}

// Less returns a < b, for unsigned numbers.
func (p *Party) Less(a, b []Bits) Bits {
	words := len(a[0])
	if words < batchWords/4 {
		return p.lessByTree(a, b)
	}
	// It is the carry out of ¬a + b: one AND a lane for each bit.
	scratch := NewPlanes(4, words)
	p.Reserve(len(a) * words)
	for j := range a {
		copy(scratch[2], a[j])
		p.Not(scratch[2])
		p.carry(scratch[3], scratch[2], b[j], scratch)
	}
	return scratch[3]
}

// lessByTree takes thrice the gates but only 1 + ⌈log₂ width⌉ rounds, which is
// quicker on few lanes.
func (p *Party) lessByTree(a, b []Bits) Bits {
	less := p.andAll(p.Inverse(a...), b)
	equal := p.Inverse(Xor(a, b)...)
	for len(less) > 1 { // merge neighbours: the high part decides, unless it is equal
		var highs, lows []Bits
		for j := 1; j < len(less); j += 2 {
			highs = append(highs, equal[j], equal[j])
			lows = append(lows, less[j-1], equal[j-1])
		}
		both := p.andAll(highs, lows)
		half := len(less) / 2
		for j := range half {
			both[2*j].Xor(less[2*j+1])
			less[j], equal[j] = both[2*j], both[2*j+1]
		}
		less = append(less[:half], less[2*half:]...)
		equal = append(equal[:half], equal[2*half:]...)
	}
	return less[0]
}

// Scan returns, for each of n rows, the combination of all rows up to it. The
// associative combine is given tables of earlier and later parts, side by side.
// It is Brent and Kung's circuit: under 2n combinations, in 2·log₂ n calls.
func (p *Party) Scan(table []Bits, n int, combine func(earlier, later []Bits) []Bits) []Bits {
	if n <= 1 || p.err != nil {
		return table
	}
	width, odds, evens := len(table), n/2, (n-1)/2
	all := toRows(table, n)
	pairs := combine(all.gather(width, odds, func(i int) int { return 2 * i }), all.gather(width, odds, func(i int) int { return 2*i + 1 }))
	toOdd := toRows(p.Scan(pairs, odds, combine), odds)
	for i := range odds {
		copy(all.row(2*i+1), toOdd.row(i))
	}
	if evens > 0 {
		toEven := toRows(combine(toOdd.gather(width, evens, identity), all.gather(width, evens, func(i int) int { return 2*i + 2 })), evens)
		for i := range evens {
			copy(all.row(2*i+2), toEven.row(i))
		}
	}
	return all.gather(width, n, identity)
}
