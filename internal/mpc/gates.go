package mpc

import (
	"crypto/aes"
	"crypto/cipher"

	"blindrank/internal/ot"
)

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

// A Bit is a share of one bit: 0 or 1.
type Bit uint64

// BitOf converts a share that is held as a bool.
func BitOf(share bool) (bit Bit) {
	if share { // compiles to a move
		bit = 1
	}
	return bit
}

// Scale multiplies every vector, in place, and count by the one bit d. It takes
// one round and two OTs, however long the vectors are.
//
// It is Beaver's trick with a long triple (r, B, r·B). The peer's r is its
// choice in a random OT, and this party's B is the difference between the
// expansions of that OT's two messages.
func (p *Party) Scale(d Bit, count Count, vectors ...Bits) Count {
	const header = 2 // words: the masked bit, then the masked count
	words := header
	for _, v := range vectors {
		words += len(v)
	}
	seeds := p.takeSeeds()
	out, in := p.buffers(8 * words)
	p.pad = resize(p.pad, 8*words)
	g := p.pad

	// (d ⊕ d′)·count = d·count + d′·delta, where d′ is the peer's share.
	delta := sign(uint64(d)) * count
	expand(out, seeds.offered[1])
	expand(g, seeds.offered[0])
	g0 := Count(wordAt(g, 1))
	putWord(out, 0, uint64(d)^seeds.choice)
	putWord(out, 1, uint64(delta+g0-Count(wordAt(out, 1))))
	at := header
	for _, v := range vectors {
		for i, x := range v {
			putWord(out, at+i, wordAt(out, at+i)^wordAt(g, at+i)^x)
		}
		at += len(v)
	}
	p.exchange(out, in)

	mine, theirs := wordAt(out, 0), wordAt(in, 0)&1
	chosen := out // sent, and so free
	expand(chosen, seeds.chosen)
	keep, r := -(uint64(d) ^ theirs), -seeds.choice
	at = header
	for _, v := range vectors {
		for i, x := range v {
			v[i] = keep&x ^ wordAt(g, at+i) ^ r&wordAt(in, at+i) ^ wordAt(chosen, at+i)
		}
		at += len(v)
	}
	asSender := Count(theirs)*delta - sign(theirs)*g0
	asReceiver := sign(mine) * (Count(r&wordAt(in, 1)) + Count(wordAt(chosen, 1)))
	return Count(d)*count + asSender + asReceiver
}

// sign maps the bits 0 and 1 to 1 and −1, so that a ⊕ b = a + sign(a)·b.
func sign(bit uint64) Count { return 1 - 2*Count(bit) }

// expand fills out with AES-256-CTR under seed.
func expand(out []byte, seed ot.Seed) {
	c, err := aes.NewCipher(seed[:])
	if err != nil {
		panic(err) // a seed is a valid key size
	}
	clear(out)
	cipher.NewCTR(c, make([]byte, aes.BlockSize)).XORKeyStream(out, out)
}
