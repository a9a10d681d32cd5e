package mpc

import (
	"crypto/aes"
	"crypto/cipher"

	"blindrank/internal/twoparty/ot"
)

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

// seedOTs is one random OT each way, with messages that can key a PRG.
type seedOTs struct {
	choice  uint64
	chosen  ot.Seed
	offered [2]ot.Seed
}

func (p *Party) takeSeeds() seedOTs {
	if len(p.seeds) == 0 {
		p.seeds = make([]seedOTs, 64)
		p.bothWays(func() {
			p.nextBatch(p.role)
			var choices ot.Bits
			p.receiver.Choices(&choices)
			for i := range p.seeds {
				p.seeds[i].choice = choices[0] >> i & 1
				p.seeds[i].chosen = p.receiver.Seed(i)
			}
		}, func() {
			p.nextBatch(1 - p.role)
			for i := range p.seeds {
				p.seeds[i].offered = p.sender.Seeds(i)
			}
		})
	}
	taken := p.seeds[0]
	p.seeds = p.seeds[1:]
	return taken
}
