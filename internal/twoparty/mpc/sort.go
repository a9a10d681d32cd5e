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

	parts := unsorted([]part{{0, n}})
	var others, pivots []uint32
	for len(parts) > 0 && p.err == nil {
		// Every part compares its first row, the pivot, with its others, all at once.
		others, pivots = others[:0], pivots[:0]
		for _, part := range parts {
			for _, row := range o.public[part.from+1 : part.to] {
				others = append(others, row)
				pivots = append(pivots, o.public[part.from])
			}
		}
		less := p.Open(p.Less(
			keys.gather(len(unique), len(others), func(i int) int { return int(others[i]) }),
			keys.gather(len(unique), len(others), func(i int) int { return int(pivots[i]) })))
		parts = unsorted(partition(o.public, parts, others, less))
	}
	sorted := keys.gather(len(unique), n, func(i int) int { return int(o.public[i]) })
	return o, sorted[positions:]
}

// A part is a range of the order that quicksort has yet to sort.
type part struct{ from, to int }

func unsorted(parts []part) []part {
	return slices.DeleteFunc(parts, func(p part) bool { return p.to-p.from < 2 })
}

// partition moves each part's other rows to either side of its pivot, as less
// says of each in turn, and returns the sides.
func partition(order []uint32, parts []part, others []uint32, less Bits) (sides []part) {
	next := 0 // of the others
	for _, whole := range parts {
		pivot := order[whole.from]
		low, high := whole.from, whole.to
		for ; high-low > 1; next++ {
			if less.At(next) == 1 {
				order[low] = others[next]
				low++
			} else {
				high--
				order[high] = others[next]
			}
		}
		order[low] = pivot
		sides = append(sides, part{whole.from, low}, part{high, whole.to})
	}
	return sides
}
