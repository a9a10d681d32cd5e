package mpc

import (
	"slices"

	"blindrank/internal/twoparty/ot"
)

// A number is a list of planes, lowest bit first, with one lane for each row.
// Any list of planes is also a table, whose rows can be moved together. Nothing
// in this file sends a message.

// NewPlanes returns count planes of zeros, each of that many words.
func NewPlanes(count, words int) []Bits {
	planes, store := make([]Bits, count), make(Bits, count*words)
	for j := range planes {
		planes[j] = store[j*words:][:words:words]
	}
	return planes
}

// Clone copies planes.
func Clone(planes []Bits) []Bits {
	out := make([]Bits, len(planes))
	for j, plane := range planes {
		out[j] = slices.Clone(plane)
	}
	return out
}

// Slice returns the low width bits of each value as planes.
func Slice[T uint32 | uint64](values []T, width int) []Bits {
	planes := NewPlanes(width, (len(values)+63)/64)
	var square [64]uint64
	for i := 0; 64*i < len(values); i++ {
		square = [64]uint64{}
		for j, v := range values[64*i : min(64*i+64, len(values))] {
			square[j] = uint64(v)
		}
		ot.Transpose64(&square)
		for j, plane := range planes {
			plane[i] = square[j]
		}
	}
	return planes
}

// Values reverses Slice, for at most 64 planes.
func Values(planes []Bits, n int) []uint64 { return toRows(planes, n).words }

// Counting returns this party's share of the numbers 0 to n − 1.
func (p *Party) Counting(n, width int) []Bits {
	values := make([]uint64, n)
	for i := range values {
		values[i] = p.Public(uint64(i))
	}
	return Slice(values, width)
}

// rows is a table with each row's bits side by side, which suits moving them.
type rows struct {
	width int // words a row
	words []uint64
}

func newRows(n, width int) rows { return rows{width, make([]uint64, n*width)} }

func (r rows) row(i int) []uint64 { return r.words[i*r.width:][:r.width] }

func toRows(planes []Bits, n int) rows {
	r := newRows(n, max(1, (len(planes)+63)/64))
	var square [64]uint64
	for i := 0; 64*i < n; i++ {
		for w := range r.width {
			square = [64]uint64{}
			for j, plane := range planes[64*w : min(64*w+64, len(planes))] {
				square[j] = plane[i]
			}
			ot.Transpose64(&square)
			for j := range min(64, n-64*i) {
				r.words[(64*i+j)*r.width+w] = square[j]
			}
		}
	}
	return r
}

// gather returns count planes, whose lane i is row at(i), or zero if that is negative.
func (r rows) gather(count, n int, at func(i int) int) []Bits {
	planes := NewPlanes(count, (n+63)/64)
	var square [64]uint64
	for i := 0; 64*i < n; i++ {
		for w := range r.width {
			square = [64]uint64{}
			for j := range min(64, n-64*i) {
				if from := at(64*i + j); from >= 0 {
					square[j] = r.words[from*r.width+w]
				}
			}
			ot.Transpose64(&square)
			for j, plane := range planes[64*w : min(64*w+64, count)] {
				plane[i] = square[j]
			}
		}
	}
	return planes
}

func identity(i int) int { return i }

// Gather returns n rows, of which row i is row at(i) of planes, or zero if that
// is negative. Both parties must know at.
func Gather(planes []Bits, n int, at func(i int) int) []Bits {
	if len(planes) == 0 {
		return nil
	}
	return toRows(planes, 64*len(planes[0])).gather(len(planes), n, at)
}

// Concat returns the n rows of a and then the m rows of b, which has as many planes.
func Concat(a []Bits, n int, b []Bits, m int) []Bits {
	both := toRows(a, n)
	both.words = append(both.words, toRows(b, m).words...)
	return both.gather(len(a), n+m, identity)
}

// Resize pads a number with high zeros, or drops its high bits.
func Resize(number []Bits, width int) []Bits {
	return slices.Concat(number[:min(width, len(number))], NewPlanes(max(0, width-len(number)), len(number[0])))
}
