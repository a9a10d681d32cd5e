package mpc

import (
	"math/bits"
	"slices"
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
	switches, crossed := make([]gate, 0, min(chunk, o.n*len(o.settings))), NewBits(chunk)
	flush := func() {
		o.p.transfers(owner, crossed, len(switches), r.width, func(i int, k0, k1, f []uint64) {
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
	for g := range gates(o.n, backwards) {
		crossed[len(switches)/64] |= o.settings[g.layer].At(g.low) << (len(switches) % 64) // unused unless this is the owner
		if switches = append(switches, g); len(switches) == chunk {
			flush()
		}
	}
	flush()
}

// Sort returns the order that sorts n rows by key, ascending and stably, and
// the sorted key.
//
// It shuffles the rows and then runs quicksort with the comparisons opened
// (Hamada et al., ICISC 2012). Each key is first made unique by its position, so
// what is opened is a uniformly random permutation, whatever the keys are.
func (p *Party) Sort(key []Bits, n int) (*Order, []Bits) {
	o := p.Shuffle(n)
	positions := bits.Len(uint(n))
	unique := slices.Concat(p.Counting(n, positions), key)
	keys := o.shuffled(unique)

	type part struct{ from, to int }
	var others, pivots []uint32
	for parts := []part{{0, n}}; n > 1 && len(parts) > 0 && p.err == nil; {
		others, pivots = others[:0], pivots[:0]
		for _, part := range parts {
			for _, row := range o.public[part.from+1 : part.to] {
				others, pivots = append(others, row), append(pivots, o.public[part.from])
			}
		}
		less := p.Open(p.Less(
			keys.gather(len(unique), len(others), func(i int) int { return int(others[i]) }),
			keys.gather(len(unique), len(others), func(i int) int { return int(pivots[i]) })))

		var next []part
		lane := 0
		for _, whole := range parts {
			pivot, low, high := o.public[whole.from], whole.from, whole.to
			for ; high-low > 1; lane++ {
				if less.At(lane) == 1 {
					o.public[low], low = others[lane], low+1
				} else {
					o.public[high-1], high = others[lane], high-1
				}
			}
			o.public[low] = pivot
			next = append(next, part{whole.from, low}, part{high, whole.to})
		}
		parts = slices.DeleteFunc(next, func(p part) bool { return p.to-p.from < 2 })
	}
	return o, keys.gather(len(unique), n, func(i int) int { return int(o.public[i]) })[positions:]
}
