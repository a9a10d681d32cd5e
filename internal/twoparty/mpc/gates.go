package mpc

// And sets z to x ∧ y, in one round. The three may alias.
func (p *Party) And(z, x, y Bits) {
	ts := p.takeTriples(len(z))
	out, in := p.buffers(16 * len(z))
	for i, t := range ts {
		putWord(out, 2*i, x[i]^t.a)
		putWord(out, 2*i+1, y[i]^t.b)
	}
	p.exchange(out, in)
	public := p.Public(^uint64(0))
	for i, t := range ts {
		d := wordAt(out, 2*i) ^ wordAt(in, 2*i)
		e := wordAt(out, 2*i+1) ^ wordAt(in, 2*i+1)
		z[i] = t.c ^ d&t.b ^ e&t.a ^ d&e&public
	}
	p.cost.ANDs += 64 * int64(len(z))
}

// Not inverts x in place.
func (p *Party) Not(x Bits) {
	ones := p.Public(^uint64(0))
	for i := range x {
		x[i] ^= ones
	}
}

// Or sets z to z ∨ x, in one round, and spoils x.
func (p *Party) Or(z, x Bits) {
	p.Not(z)
	p.Not(x)
	p.And(z, z, x)
	p.Not(z)
}
