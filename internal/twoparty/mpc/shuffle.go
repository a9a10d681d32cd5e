package mpc

import (
	cryptorand "crypto/rand"
	"math/rand/v2"
)

// An Order is a permutation of n rows that neither party knows. It is S1's
// secret permutation, then S2's, and then one that is public.
type Order struct {
	p        *Party
	n        int
	settings []Bits   // this party's, as switches
	public   []uint32 // row i of the result is row public[i] of the shuffle
}

// Shuffle returns a uniformly random order.
func (p *Party) Shuffle(n int) *Order {
	o := &Order{p: p, n: n, settings: route(permutation(n)), public: make([]uint32, n)}
	for i := range o.public {
		o.public[i] = uint32(i)
	}
	return o
}

// Apply returns a table's rows in this order.
func (o *Order) Apply(table []Bits) []Bits {
	r := o.shuffled(table)
	return r.gather(len(table), o.n, func(i int) int { return int(o.public[i]) })
}

func (o *Order) shuffled(table []Bits) rows {
	r := toRows(table, o.n)
	o.pass(r, S1, false)
	o.pass(r, S2, false)
	return r
}

// Undo reverses Apply.
func (o *Order) Undo(table []Bits) []Bits {
	ordered := toRows(table, o.n)
	r := newRows(o.n, ordered.width)
	for i, from := range o.public {
		copy(r.row(int(from)), ordered.row(i))
	}
	o.pass(r, S2, true)
	o.pass(r, S1, true)
	return r.gather(len(table), o.n, identity)
}

// pass sends shared rows through the network that owner has set, at one OT a
// switch (Mohassel and Sadeghian, ePrint 2013/137). A switch adds its setting
// times the difference of its wires to both of them.
func (o *Order) pass(r rows, owner Role, backwards bool) {
	const chunk = 1 << 16
	switches := make([]crossing, 0, min(chunk, o.n*len(o.settings)))
	crossed := NewBits(chunk)
	flush := func() {
		o.p.transfers(owner, crossed, len(switches), 64*r.width, func(i int, k0, k1, f []uint64) {
			low, high := r.row(switches[i].low), r.row(switches[i].high)
			for w := range f {
				f[w] = k0[w] ^ k1[w] ^ low[w] ^ high[w]
				low[w], high[w] = low[w]^k0[w], high[w]^k0[w]
			}
		}, func(i int, k, f []uint64) {
			low, high, cross := r.row(switches[i].low), r.row(switches[i].high), -crossed.At(i)
			for w := range f {
				change := k[w] ^ cross&(f[w]^low[w]^high[w])
				low[w], high[w] = low[w]^change, high[w]^change
			}
		})
		switches = switches[:0]
		clear(crossed)
	}
	for c := range crossings(o.n, backwards) {
		crossed[len(switches)/64] |= o.settings[c.layer].At(c.low) << (len(switches) % 64) // unused unless this is the owner
		switches = append(switches, c)
		if len(switches) == chunk {
			flush()
		}
	}
	flush()
}

// permutation is a Fisher–Yates shuffle. Its addresses depend on its own
// randomness, but on no share.
func permutation(n int) []uint32 {
	var seed [32]byte
	cryptorand.Read(seed[:])
	random := rand.New(rand.NewChaCha8(seed))
	order := make([]uint32, n)
	for i := range order {
		j := random.Uint32N(uint32(i) + 1)
		order[i], order[j] = order[j], uint32(i)
	}
	return order
}
