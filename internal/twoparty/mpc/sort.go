package mpc

import (
	"crypto/rand"
	"math"
	"math/bits"
	"slices"
)

// Sorting shuffles the rows and then runs quicksort with the comparisons opened
// (Hamada et al., ICISC 2012). Each key is first made unique by its position, so
// what is opened follows from a uniformly random permutation, whatever the keys are.
//
// All parts of the order are split at once, in a level of a few flights. To need
// few levels, a part has as many pivots as the level's budget of comparisons
// allows. A small part so ends up comparing all its pairs.

const (
	// A level may make this many comparisons for each row that is being sorted.
	comparisonsPerRow = 2
	// Fewer comparisons than minLevel take less time than a level's flights. Past
	// maxLevel the flights do not matter, and one pivot takes the fewest comparisons.
	minLevel, maxLevel = 1 << 11, 1 << 16
)

// Sort returns the order that sorts n rows by key, ascending and stably, and
// the sorted key.
func (p *Party) Sort(key []Bits, n int) (*Order, []Bits) {
	s, shuffled := p.newSorter(key, n)
	s.sort([]part{{0, n}}, n, comparisonsPerRow*n)
	return s.Order, Gather(shuffled, n, func(i int) int { return int(s.public[i]) })
}

// Least returns an order whose first k rows are those of Sort's. It takes little
// more than one comparison a row.
//
// As in Floyd and Rivest's selection, the first pivot comes from a sample, and very
// likely has k rows before it, but not many more.
func (p *Party) Least(key []Bits, n, k int) *Order {
	s, _ := p.newSorter(key, n)
	parts := []part{{0, n}}
	if n > minLevel/2 && k < n/4 {
		sample := root(n) // the first rows, as all are in random order
		expected := k * sample / n
		rank := expected + 3*root(expected) + 2
		s.sort([]part{{0, sample}}, rank+1, n/2)
		s.public[0], s.public[rank] = s.public[rank], s.public[0]
		parts = s.split(parts, []int{1})
	}
	s.sort(parts, k, max(n/2, comparisonsPerRow*min(k, n)))
	return s.Order
}

func root(n int) int { return int(math.Sqrt(float64(n))) }

// A sorter refines the public part of an order.
type sorter struct {
	*Order
	// A shuffled row's key is S1's number here minus S2's, modulo 2^width. Each party
	// can so take the difference of two keys alone, and only its sign needs messages.
	numbers rows
	width   int
}

// A part is a range of the order that has the right rows, but is not sorted.
type part struct{ from, to int }

func (p part) size() int { return p.to - p.from }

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

// sort splits parts until the first k places are settled.
func (s *sorter) sort(parts []part, k, budget int) {
	budget = min(max(budget, minLevel), maxLevel)
	for s.p.err == nil {
		parts = slices.DeleteFunc(parts, func(p part) bool { return p.size() < 2 || p.from >= k })
		if len(parts) == 0 {
			return
		}
		parts = s.split(parts, pivotsFor(parts, budget))
	}
}

// pivotsFor returns each part's number of pivots: at least one, and otherwise the
// most that the budget allows. Large parts get more, as they decide the depth.
func pivotsFor(parts []part, budget int) []int {
	pivots := make([]int, len(parts))
	comparisons := func(scale float64) (total int) {
		for i, part := range parts {
			n := part.size()
			pivots[i] = max(1, min(n-1, int(scale*math.Sqrt(float64(n)))))
			total += pivots[i] * (2*n - pivots[i] - 1) / 2
		}
		return total
	}
	// Only products and roots of floats decide, which round alike on both servers.
	scale := 32.0
	for comparisons(scale) > budget && scale > 1.0/1024 {
		scale *= 0.875
	}
	return pivots
}

// split is one level. A part's first rows are its pivots, and each of its rows is
// compared with every pivot before it. It returns the parts between the pivots.
func (s *sorter) split(parts []part, pivots []int) (between []part) {
	var left, right []uint32
	for i, part := range parts {
		rows := s.public[part.from:part.to]
		for at, row := range rows {
			for _, pivot := range rows[:min(at, pivots[i])] {
				left = append(left, row)
				right = append(right, pivot)
			}
		}
	}
	less := s.less(left, right)
	next := 0 // of the comparisons
	for i, whole := range parts {
		rows := s.public[whole.from:whole.to]
		below := make([]int, len(rows)) // how many pivots are less than each row
		for at := range rows {
			for pivot := range min(at, pivots[i]) {
				if less.At(next) == 1 {
					below[pivot] += int(BitOf(at < pivots[i]))
				} else {
					below[at]++
				}
				next++
			}
		}
		between = append(between, arrange(rows, below, pivots[i], whole.from)...)
	}
	return between
}

// arrange puts each row after the pivots that are less than it, and before the
// others. It returns the parts between them, given the place of the first row.
func arrange(rows []uint32, below []int, pivots, from int) (between []part) {
	// Bucket 2b has the rows with b pivots below, and bucket 2b + 1 the next pivot.
	bucket := func(at int) int { return 2*below[at] + int(BitOf(at < pivots)) }
	starts := make([]int, 2*pivots+2)
	for at := range rows {
		starts[bucket(at)+1]++
	}
	for b := range len(starts) - 1 {
		starts[b+1] += starts[b]
		if b%2 == 0 {
			between = append(between, part{from + starts[b], from + starts[b+1]})
		}
	}
	for at, row := range slices.Clone(rows) {
		rows[starts[bucket(at)]] = row
		starts[bucket(at)]++
	}
	return between
}

// less opens whether each row on the left has a lesser key than that on the right.
func (s *sorter) less(left, right []uint32) Bits {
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
