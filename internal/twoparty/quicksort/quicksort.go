// Package quicksort sorts rows that are in random order, by comparisons that cost a few
// flights however many are asked for at once. It sends nothing itself.
//
// All parts of the order are split at once, in a level of a few flights. To need
// few levels, a part has as many pivots as the level's budget of comparisons
// allows. A small part so ends up comparing all its pairs.
package quicksort

import (
	"math"
	"slices"
)

const (
	// A level may make this many comparisons for each row that is being sorted.
	comparisonsPerRow = 2
	// Fewer comparisons than minLevel take less time than a level's flights. Past
	// maxLevel the flights do not matter, and one pivot takes the fewest comparisons.
	minLevel, maxLevel = 1 << 11, 1 << 16
)

// A Sorter puts some rows, which are all different, in order.
type Sorter struct {
	Rows []uint32
	// Less has bit i set if left[i] comes before right[i].
	Less func(left, right []uint32) []uint64
	// Err ends the sort once it fails.
	Err func() error
}

// Sort orders all the rows.
func (s Sorter) Sort() {
	n := len(s.Rows)
	s.sort([]part{{0, n}}, n, comparisonsPerRow*n)
}

// Least orders the first k.
//
// As in Floyd and Rivest's selection, the first pivot comes from a sample, and very
// likely has k rows before it, but not many more.
func (s Sorter) Least(k int) {
	n := len(s.Rows)
	parts := []part{{0, n}}
	if n > minLevel/2 && k < n/4 {
		sample := root(n) // the first rows, as all are in random order
		expected := k * sample / n
		rank := expected + 3*root(expected) + 2
		s.sort([]part{{0, sample}}, rank+1, n/2)
		s.Rows[0], s.Rows[rank] = s.Rows[rank], s.Rows[0]
		parts = s.split(parts, []int{1})
	}
	s.sort(parts, k, max(n/2, comparisonsPerRow*min(k, n)))
}

func root(n int) int { return int(math.Sqrt(float64(n))) }

// A part is a range of the order that has the right rows, but is not sorted.
type part struct{ from, to int }

func (p part) size() int { return p.to - p.from }

// sort splits parts until the first k places are settled.
func (s Sorter) sort(parts []part, k, budget int) {
	budget = min(max(budget, minLevel), maxLevel)
	for s.Err() == nil {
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
func (s Sorter) split(parts []part, pivots []int) (between []part) {
	var left, right []uint32
	for i, part := range parts {
		rows := s.Rows[part.from:part.to]
		for at, row := range rows {
			for _, pivot := range rows[:min(at, pivots[i])] {
				left = append(left, row)
				right = append(right, pivot)
			}
		}
	}
	less := s.Less(left, right)
	next := 0 // of the comparisons
	for i, whole := range parts {
		rows := s.Rows[whole.from:whole.to]
		below := make([]int, len(rows)) // how many pivots are less than each row
		for at := range rows {
			for pivot := range min(at, pivots[i]) {
				if less[next/64]>>(next%64)&1 == 1 {
					below[pivot] += oneIf(at < pivots[i])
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
	bucket := func(at int) int { return 2*below[at] + oneIf(at < pivots) }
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

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
