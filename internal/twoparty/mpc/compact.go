package mpc

import (
	"math/bits"
	"slices"
)

// Compact returns k rows: those of a table that are selected, in order, and then
// zeros. A last plane says which are which. k must be a power of two, and at
// least the number selected.
//
// Each selected row must move down by the number of others before it. Moving by
// that distance a bit at a time, lowest first, never makes two collide (Goodrich,
// SPAA 2011). After log₂ k such steps every row is right modulo k, and as the rest
// are zero, folding the table by XOR finishes the job with no gate.
func (p *Party) Compact(selected Bits, table []Bits, n, k int) []Bits {
	steps := bits.Len(uint(k - 1))
	distance := p.ToShares([]Bits{selected}, n, steps+1)
	var before uint64 // the number selected so far
	for i, share := range distance {
		distance[i] = p.Public(uint64(i)) - before
		before += share
	}
	table = p.AndEach(selected, slices.Concat(p.ToBits(distance, max(steps, 1))[:steps], table))
	for step := range steps {
		moving := p.AndEach(table[0], table[1:])
		arriving := Gather(moving, n, func(i int) int {
			if from := i + 1<<step; from < n {
				return from
			}
			return -1
		})
		table = Xor(Xor(table[1:], moving), arriving)
	}
	all := toRows(table, n)
	folded := newRows(k, (len(table)+63)/64)
	for i := range n {
		for w, word := range all.row(i) {
			folded.row(i % k)[w] ^= word
		}
	}
	short := make([]uint64, k) // negative for the first rows, as many as were selected
	for i := range short {
		short[i] = p.Public(uint64(i)) - before
	}
	return append(folded.gather(len(table), k, identity), p.ToBits(short, steps+1)[steps])
}
