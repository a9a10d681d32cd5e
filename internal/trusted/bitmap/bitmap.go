// Package bitmap has sets of rows that take about a bit for each.
package bitmap

import (
	"iter"
	"math/bits"
)

// A Set has small positions within groups, such as runs or heap pages. Adding to it
// needs one that has been made.
type Set[G comparable] map[G][]uint64

// Add adds a position.
func (s Set[G]) Add(group G, position int) {
	words := s[group]
	if missing := position/64 + 1 - len(words); missing > 0 {
		words = append(words, make([]uint64, missing)...)
		s[group] = words
	}
	words[position/64] |= 1 << (position % 64)
}

// Has reports whether a position has been added.
func (s Set[G]) Has(group G, position int) bool {
	words := s[group]
	return position/64 < len(words) && words[position/64]>>(position%64)&1 == 1
}

// Positions yields a group's, ascending.
func (s Set[G]) Positions(group G) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range s[group] {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}
