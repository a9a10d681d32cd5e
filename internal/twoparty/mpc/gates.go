package mpc

// andWords bounds the words of one flight of And, and so the transfers that it holds.
const andWords = 1 << 18

// And sets z to x ∧ y, in one flight. The three may alias.
func (p *Party) And(z, x, y Bits) {
	for from := 0; from < len(z); from += andWords {
		to := min(from+andWords, len(z))
		p.and(z[from:to], x[from:to], y[from:to])
	}
}

// and is the gate of package circuit, with both parties sending at once.
func (p *Party) and(z, x, y Bits) {
	for _, chooser := range p.speakingFirst() {
		p.reserveShort(chooser, len(z))
	}
	if p.err != nil {
		return
	}
	out, in := p.buffers(16 * len(z))
	kept := make([]struct{ random, share uint64 }, len(z))
	for i := range z {
		chosen, offered := host{p}.Chosen(), host{p}.Offered()
		putWord(out, 2*i, x[i]^chosen.Choices)
		putWord(out, 2*i+1, y[i]^offered[0][0]^offered[1][0])
		kept[i].random, kept[i].share = chosen.Choices, chosen.Message[0]^offered[0][0]
	}
	p.exchange(out, in)
	for i, k := range kept {
		flips, offers := wordAt(in, 2*i), wordAt(in, 2*i+1)
		z[i] = k.share ^ (x[i]^flips)&y[i] ^ k.random&offers
	}
}

// Not inverts x in place.
func (p *Party) Not(x Bits) {
	ones := p.Public(^uint64(0))
	for i := range x {
		x[i] ^= ones
	}
}

// Or sets z to z ∨ x, in one flight, and spoils x.
func (p *Party) Or(z, x Bits) {
	p.Not(z)
	p.Not(x)
	p.And(z, z, x)
	p.Not(z)
}
