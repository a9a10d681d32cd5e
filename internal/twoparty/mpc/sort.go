package mpc

import (
	"math/bits"
	"slices"
)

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
