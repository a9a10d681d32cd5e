package sieve

import (
	"math"
	"sort"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/sketch"
)

// The servers see these sizes, so none may depend on a value or a constant.

// affordable returns how many entries a sample of that many bytes can have.
func (s *search) affordable(from entries, budget int) int {
	bits := sketch.RecordBits(s.sums(s.Filter.Sums)) + from.placeBits()
	return 8 * budget / max(bits, 8) // an entry that takes no bytes still takes time
}

// exactBits bounds the bits that a first pass compares, if it is to be exact.
const exactBits = 1 << 19

// affordsExact reports whether an exact test of the pivot is too cheap to risk a second pass for.
func (s *search) affordsExact(from entries) bool {
	bits := token.PriorityBits
	for _, key := range s.Keys {
		bits += 2 * key.Width // once for order, and once for equality
	}
	return from.size()*bits <= exactBits
}

// A care is how closely a pass tests the pivot.
type care int

const (
	coarse care = iota // the first key's high bits
	exact              // every key and the priority; a curve, as closely as 63 bits allow
	boxed              // also each part of a curve, in all its bits
)

// careOf returns the care of a pass, by its number.
func (s *search) careOf(from entries, number int) care {
	if s.affordsExact(from) {
		number++
	}
	return min(care(number), boxed)
}

// leastSample is the size below which a curve's sample costs more in the sketch than it
// saves. Its records are several times as long as a linear key's.
func (s *search) leastSample(from entries) int {
	if !s.curved() {
		return 0
	}
	return 3 * int(math.Sqrt(float64(from.size())))
}

// growths returns how many times a pass's room has been multiplied. A curve's coarse pass
// mostly overflows because rows are dense near the pivot, which the next one cures.
func (s *search) growths(from entries, pass int) int {
	if s.curved() && !s.affordsExact(from) {
		return max(0, pass-1)
	}
	return pass
}

// coarseBits returns how many of a key's high bits a coarse test compares. Wide keys get
// more, as a float's high bits are its exponent.
func coarseBits(width int) int { return min(width, max(13, 5+width*3/8)) }

// listRoom is the room for a pass over lists. Their first entries have a third or so of
// the best rows, and each of those is in several lists.
func listRoom(k int) int { return 512 + 24*k }

// odds has the chances for a fair sample of some rows. Each bound fails at most once in a thousand.
type odds struct{ rows, sampled int }

// newOdds samples at least √rows, as any fewer would cost more in the sketch than they save.
func newOdds(rows, affordable int) odds {
	return odds{rows: rows, sampled: min(rows, max(affordable, int(math.Sqrt(float64(rows)))))}
}

func (o odds) complete() bool { return o.sampled == o.rows }

// unlikely reports whether a sample has under one chance in a thousand of holding hits
// of some number of rows, or any count further from the mean. It is Chernoff's bound.
func (o odds) unlikely(hits, of int) bool {
	mean, x := float64(of)*float64(o.sampled)/float64(o.rows), float64(hits)
	exponent := mean - x
	if hits > 0 {
		exponent += x * math.Log(x/mean)
	}
	return exponent > math.Log(1000)
}

// rank returns the first rank in the sample that k of all the rows reach.
func (o odds) rank(k int) int {
	rank := k*o.sampled/o.rows + 1
	for rank < k && !o.unlikely(rank, k) {
		rank++
	}
	return min(rank, k)
}

// room bounds how many rows reach a rank of the sample. If the sample has fewer rows
// that pass the filter, it bounds all that do.
func (o odds) room(rank int) int {
	least := rank * o.rows / o.sampled
	return least + sort.Search(o.rows, func(more int) bool { return o.unlikely(rank-1, least+more) })
}
