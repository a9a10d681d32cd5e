package mpc

import (
	"crypto/rand"
	"math/bits"
	"slices"

	"blindrank/internal/twoparty/quicksort"
)

// Sorting shuffles the rows and then runs quicksort with the comparisons opened
// (Hamada et al., ICISC 2012). Each key is first made unique by its position, so
// what is opened follows from a uniformly random permutation, whatever the keys are.

// Sort returns the order that sorts n rows by key, ascending and stably, and
// the sorted key.
func (p *Party) Sort(key []Bits, n int) (*Order, []Bits) {
	s, shuffled := p.newSorter(key, n)
	s.quick().Sort()
	return s.Order, Gather(shuffled, n, func(i int) int { return int(s.public[i]) })
}

// Least returns an order whose first k rows are those of Sort's. It takes little
// more than one comparison a row.
func (p *Party) Least(key []Bits, n, k int) *Order {
	s, _ := p.newSorter(key, n)
	s.quick().Least(k)
	return s.Order
}

// A sorter refines the public part of an order.
type sorter struct {
	*Order
	// A shuffled row's key is S1's number here minus S2's, modulo 2^width. Each party
	// can so take the difference of two keys alone, and only its sign needs messages.
	numbers rows
	width   int
}

// newSorter also returns the shuffled key.
func (p *Party) newSorter(key []Bits, n int) (*sorter, []Bits) {
	o := p.Shuffle(n)
	positions := max(1, bits.Len(uint(n)))
	unique := o.Apply(slices.Concat(p.Counting(n, positions), key))
	width := len(unique) + 1 // with room for a sign
	return &sorter{Order: o, numbers: p.asDifference(unique, n), width: width}, unique[positions:]
}

// asDifference gives each party n numbers of its own, such that S1's minus S2's are x.
// They are one bit wider than x.
func (p *Party) asDifference(x []Bits, n int) rows {
	if len(x) < 64 {
		return rows{1, p.negatedAtS2(p.ToShares(x, n, len(x)+1))}
	}
	x = Resize(x, len(x)+1)
	// Shares are at most a word. So S2 draws its numbers, which hide x in S1's.
	mask := NewPlanes(len(x), len(x[0]))
	if p.role == S2 {
		random := make([]byte, 8*len(x[0]))
		for _, plane := range mask {
			rand.Read(random)
			for i := range plane {
				plane[i] = wordAt(random, i)
			}
		}
	}
	masked, _ := p.OpenToS1(slices.Concat(p.Add(x, mask)...)) // a failure is sticky
	if masked == nil {
		return toRows(mask, n)
	}
	return toRows(cutPlanes(masked, len(x)), n)
}

func (s *sorter) quick() quicksort.Sorter {
	return quicksort.Sorter{Rows: s.public, Less: s.less, Err: s.p.Err}
}

// less opens whether each row on the left has a lesser key than that on the right.
func (s *sorter) less(left, right []uint32) []uint64 {
	differences := newRows(len(left), s.numbers.width)
	for i := range left {
		a, b, difference := s.numbers.row(int(left[i])), s.numbers.row(int(right[i])), differences.row(i)
		var borrow uint64
		for w := range difference {
			difference[w], borrow = bits.Sub64(a[w], b[w], borrow)
		}
	}
	return s.p.Open(s.p.signOfDifference(differences.gather(s.width, len(left), identity)))
}
