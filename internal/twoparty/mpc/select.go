package mpc

import (
	"math/bits"
	"slices"
)

// MaxRows is the most rows that a selection can count.
const MaxRows = 1<<31 - 1

// A Selection finds the k rows that come first, by radix selection: it is fed
// the sort key a bit at a time, highest first. Each bit splits the candidates
// in two. If those that lead are too few they all win and the search goes on
// among the others; if not it goes on among them. Which of the two happened,
// and every count, stays shared. The cost does not depend on k.
type Selection struct {
	p          *Party
	rows       int
	width      int   // of a count
	winners    Bits  // rows certainly among the first k
	candidates Bits  // rows tied so far with the k-th
	need       Count // places still open; always at least 1
	leaders    Bits  // the candidates that the current bit favours
	scratch    Bits
}

// Select starts the selection of min(k, rows) rows, for k ≥ 1.
func (p *Party) Select(rows, k int) *Selection {
	planes := NewPlanes(3, (rows+63)/64)
	s := &Selection{p: p, rows: rows, width: bits.Len(uint(rows)), winners: planes[0], candidates: p.Ones(rows), leaders: planes[1], scratch: planes[2]}
	s.need = Count(p.Public(uint64(min(k, rows))))
	return s
}

// Prefer puts rows with greater values first, among those tied so far. The
// planes come lowest first.
func (s *Selection) Prefer(planes []Bits) {
	for _, plane := range slices.Backward(planes) {
		if s.p.err != nil {
			return
		}
		s.preferBit(plane)
	}
}

func (s *Selection) preferBit(plane Bits) {
	s.p.And(s.leaders, s.candidates, plane)
	s.split(s.p.TallyMod(nil, s.leaders, nil, s.width+1))
}

// split moves on from the leaders, given their number.
func (s *Selection) split(count Count) {
	tooFew := s.p.Negative(count-s.need, s.width)
	won := s.scratch
	copy(won, s.leaders)
	s.need -= s.p.Scale(tooFew, count, won, s.candidates)
	s.winners.Xor(won)
	s.candidates.Xor(s.leaders) // candidates − leaders if too few, else leaders
}

// Winners settles the remaining ties and returns shares of the selected rows.
//
// Ties fall by a fresh random permutation that only S2 knows. S1, to which the
// winners may be opened, thus sees a uniform sample of the tied rows, where
// falling by position would show it a cluster of equal values.
func (s *Selection) Winners() Bits {
	width := bits.Len(uint(max(s.rows, 1) - 1))
	priority := make([]Bits, width)
	if s.p.role == S2 {
		priority = Slice(permutation(s.rows), width)
	}
	for _, plane := range priority {
		if s.p.err != nil {
			break
		}
		count := s.p.TallyMod(s.leaders, s.candidates, plane, s.width+1) // also sets the leaders
		s.split(count)
	}
	s.winners.Xor(s.candidates) // priorities are distinct: at most one candidate is left
	return s.winners
}
