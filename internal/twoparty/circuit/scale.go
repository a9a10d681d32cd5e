package circuit

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
)

const (
	// keyWords is the length of an AES-256 key.
	keyWords = 4
	// minScaledWords is where a scale takes fewer transfers than an and, with room
	// to pay for its key schedules.
	minScaledWords = 4 * keyWords
)

// scale returns d ∧ x for a scalar d, with no transfer for each lane. For a cross
// term, the offerer draws Δ, and an earlier layer shares the chooser's d times it.
// The offerer's share K and K ⊕ Δ are then the keys of one long OT, of which the
// chooser has the one that its d selects.
func (c *Circuit) scale(d, x Wire) Wire {
	g := new(scale)
	in := []Wire{d, x}
	for chooser := range Side(2) {
		if x.owner == chooser {
			continue
		}
		delta := c.derive(1-chooser, keyWords, nil, func(share []uint64) {
			if c.self != chooser {
				randomize(share)
			}
		})
		key := c.andEach(c.stretch(c.ShareOf(chooser, d), keyWords), delta)[0]
		g.deltas[chooser], g.keys[chooser] = delta, key
		in = append(in, key)
	}
	return c.addGate(g, firstLayer(in), in, 1, x.words)[0]
}

// A scale multiplies its second input by its first. The offerer sends
// f = G(K) ⊕ G(K ⊕ Δ) ⊕ x and keeps G(K), and the chooser keeps G(its key) ⊕ d·f.
type scale struct {
	deltas, keys [2]Wire // by chooser; nil if that cross term is 0
}

func (g *scale) cost(*node, Side) (c cost) {
	for chooser, key := range g.keys {
		if key != nil {
			c.sent[1-chooser]++
		}
	}
	return c
}

func (g *scale) ask(t *turn, n *node) {
	d, x, out := -(n.in[0].share[0] & 1), n.in[1].share, n.out[0].share
	if key := g.keys[1-t.self]; key != nil {
		other := [keyWords]uint64(key.share)
		for i, delta := range g.deltas[1-t.self].share {
			other[i] ^= delta
		}
		addKeystream(out, [keyWords]uint64(key.share))
		offer := t.write(len(x))
		for i := range offer {
			offer[i] = out[i] ^ x[i]
		}
		addKeystream(offer, other)
	}
	if key := g.keys[t.self]; key != nil {
		addKeystream(out, [keyWords]uint64(key.share))
	}
	for i := range out {
		out[i] ^= d & x[i]
	}
}

func (g *scale) answer(t *turn, n *node) {
	g.ask(t, n)
	g.finish(t, n)
}

func (g *scale) finish(t *turn, n *node) {
	if g.keys[t.self] == nil {
		return
	}
	d, out := -(n.in[0].share[0] & 1), n.out[0].share
	for i, offer := range t.read(len(out)) {
		out[i] ^= d & offer
	}
}

func randomize(words []uint64) {
	random := make([]byte, 8*len(words))
	rand.Read(random)
	for i := range words {
		words[i] = binary.LittleEndian.Uint64(random[8*i:])
	}
}

// addKeystream adds G(key), which is AES-256-CTR, to words.
func addKeystream(words []uint64, key [keyWords]uint64) {
	var keyBytes []byte
	for _, word := range key {
		keyBytes = binary.LittleEndian.AppendUint64(keyBytes, word)
	}
	block, err := aes.NewCipher(keyBytes)
	if err != nil {
		panic(err) // the key has a valid size
	}
	stream := make([]byte, 8*len(words))
	cipher.NewCTR(block, make([]byte, aes.BlockSize)).XORKeyStream(stream, stream)
	for i := range words {
		words[i] ^= binary.LittleEndian.Uint64(stream[8*i:])
	}
}
