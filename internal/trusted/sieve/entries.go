package sieve

import (
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

// A part is the first rows of a run, or of a block of a sorted list.
type part struct {
	token.Run
	// start is the snapshot's lane of a run's first row.
	start int
	// segment is nil for a run. For a block, it has the runs that its entries' lanes count through.
	segment entries
}

// entries is some parts, laid end to end.
type entries []part

func (e entries) size() (n int) {
	for _, p := range e {
		n += p.Rows
	}
	return n
}

// runs returns the snapshot's runs, but for those in some segments.
func (s *search) runs(except []*vault.Segment) (runs entries) {
	listed := map[token.ID]bool{}
	for _, segment := range except {
		for _, id := range segment.Runs {
			listed[id] = true
		}
	}
	start := 0
	for _, run := range s.Snapshot.Runs {
		if !listed[run.ID] {
			runs = append(runs, part{Run: run, start: start})
		}
		start += run.Rows
	}
	return runs
}

// first returns the first n of some entries.
func (e entries) first(n int) (taken entries) {
	for _, p := range e {
		if n == 0 {
			break
		}
		rows := min(n, p.Rows)
		p.Unread += p.Rows - rows
		p.Rows = rows
		taken = append(taken, p)
		n -= rows
	}
	return taken
}

// spread returns n of some runs' rows, in proportion to their sizes. A run is shuffled,
// so its first rows are a fair sample of it.
func (e entries) spread(n int) (taken entries) {
	size, before := max(1, e.size()), 0
	for i, p := range e {
		after := before + p.Rows
		taken = append(taken, e[i:i+1].first(after*n/size-before*n/size)...)
		before = after
	}
	return taken
}

// placeBits returns how much of token.Places the proxy needs S1's shares of.
func (e entries) placeBits() (bits int) {
	for _, p := range e {
		if p.segment != nil {
			return token.PlaceBits
		}
		if p.Placed {
			bits = token.PriorityBits
		}
	}
	return bits
}

// lane returns the snapshot's lane of one of a part's rows, given its cell of token.Places.
func (p *part) lane(row int, place uint64) (int, error) {
	if p.segment == nil {
		return p.start + row, nil
	}
	within := int(place >> token.LaneShift)
	for _, run := range p.segment {
		if within < run.Rows {
			return run.start + within, nil
		}
		within -= run.Rows
	}
	return 0, seal.ErrAltered
}

// dead returns where the runs among some entries have deleted rows. S1 knows those, but
// not which of a list's entries they are.
func (s *search) dead(from entries) (dead []int) {
	first := 0
	for _, p := range from {
		if p.segment == nil {
			low, _ := slices.BinarySearch(s.Snapshot.Dead, p.start)
			high, _ := slices.BinarySearch(s.Snapshot.Dead, p.start+p.Rows)
			for _, lane := range s.Snapshot.Dead[low:high] {
				dead = append(dead, first+lane-p.start)
			}
		}
		first += p.Rows
	}
	return dead
}
