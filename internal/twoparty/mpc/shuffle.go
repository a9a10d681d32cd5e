package mpc

import (
	"blindrank/internal/platform/random"
	"blindrank/internal/twoparty/benes"
)

// An Order is a permutation of n rows that neither party knows. It is S1's
// secret permutation, then S2's, and then one that is public.
type Order struct {
	p        *Party
	n        int
	settings [][]uint64 // this party's, as switches
	public   []uint32   // row i of the result is row public[i] of the shuffle
}

// Shuffle returns a uniformly random order.
func (p *Party) Shuffle(n int) *Order {
	o := &Order{p: p, n: n, settings: benes.Route(permutation(n)), public: make([]uint32, n)}
	for i := range o.public {
		o.public[i] = uint32(i)
	}
	return o
}

// Apply returns a table's rows in this order.
func (o *Order) Apply(table []Bits) []Bits {
	return o.apply(planeRecords(table, o.n)).gather(len(table), o.n, identity)
}

// Move is Apply for one or more columns. They travel together.
func (o *Order) Move(columns ...Column) []Column {
	r, starts := pack(columns, 0)
	return o.apply(r).unpack(columns, starts)
}

// MoveBack reverses Move.
func (o *Order) MoveBack(columns ...Column) []Column {
	r, starts := pack(columns, 0)
	ordered := r.rows
	r.rows = newRows(o.n, r.width)
	for i, from := range o.public {
		copy(r.row(int(from)), ordered.row(i))
	}
	o.pass(r, S2, true)
	o.pass(r, S1, true)
	return r.unpack(columns, starts)
}

func (o *Order) apply(r records) records {
	o.pass(r, S1, false)
	o.pass(r, S2, false)
	shuffled := r.rows
	r.rows = newRows(o.n, r.width)
	for i, from := range o.public {
		copy(r.row(i), shuffled.row(int(from)))
	}
	return r
}

// pass sends shared rows through the network that owner has set, at one OT a
// switch (Mohassel and Sadeghian, ePrint 2013/137). A switch moves its setting
// times the difference of its wires from one to the other. The offers depend only
// on the other party's own shares, so all layers go in one flight.
func (o *Order) pass(r records, owner Role, backwards bool) {
	count := benes.Switches(o.n)
	crossed := NewBits(count)
	if o.p.role == owner {
		at := benes.Walk(o.n, backwards)
		for i := range count {
			c := at.Next()
			crossed[i/64] |= Bits(o.settings[c.Layer]).At(c.Low) << (i % 64)
		}
	}
	at := benes.Walk(o.n, backwards)
	o.p.transfers(owner, crossed, count, r.size, func(_ int, k0, k1, f []uint64) {
		c := at.Next()
		low, high := r.row(c.Low), r.row(c.High)
		for w, tops := range r.tops {
			low[w] = subtractFields(low[w], k0[w], tops)
			f[w] = subtractFields(subtractFields(high[w], low[w], tops), k1[w], tops) // k0 − k1 + the difference
			high[w] = addFields(high[w], k0[w], tops)
		}
	}, func(i int, k, f []uint64) {
		c := at.Next()
		low, high, cross := r.row(c.Low), r.row(c.High), -crossed.At(i)
		for w, tops := range r.tops {
			difference := addFields(f[w], subtractFields(high[w], low[w], tops), tops)
			change := addFields(k[w], cross&difference, tops)
			low[w], high[w] = addFields(low[w], change, tops), subtractFields(high[w], change, tops)
		}
	})
}

// permutation is a Fisher–Yates shuffle. Its addresses depend on its own
// randomness, but on no share.
func permutation(n int) []uint32 {
	secret := random.New()
	order := make([]uint32, n)
	for i := range order {
		j := secret.Uint32N(uint32(i) + 1)
		order[i], order[j] = order[j], uint32(i)
	}
	return order
}
