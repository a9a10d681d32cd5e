package mpc

import (
	"encoding/binary"
	"iter"
	"math/bits"
)

// A Bit is a share of one bit: 0 or 1.
type Bit uint64

// Bits has one bit a lane: lane i is bit i%64 of word i/64. Lanes past the
// last row hold junk, which every algorithm must mask or ignore.
type Bits []uint64

// NewBits returns zeros for the given number of lanes.
func NewBits(lanes int) Bits { return make(Bits, (lanes+63)/64) }

// Xor adds other to b, lane by lane.
func (b Bits) Xor(other Bits) {
	for i, word := range other[:len(b)] {
		b[i] ^= word
	}
}

// At returns lane i.
func (b Bits) At(i int) uint64 { return b[i>>6] >> (i & 63) & 1 }

// Trim clears the lanes from n on.
func (b Bits) Trim(n int) {
	if n%64 != 0 {
		b[n/64] &= 1<<(n%64) - 1
	}
}

// Ones yields the lanes that are set. It is for opened values only.
func (b Bits) Ones() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i, word := range b {
			for ; word != 0; word &= word - 1 {
				if !yield(64*i + bits.TrailingZeros64(word)) {
					return
				}
			}
		}
	}
}

// Insert adds the first n bits of a little-endian bitmap to lanes at and on.
func (b Bits) Insert(at int, bitmap []byte, n int) {
	for i := 0; i < n; i += 8 {
		octet, lane := uint64(bitmap[i/8])&(1<<min(8, n-i)-1), at+i
		b[lane/64] ^= octet << (lane % 64)
		if lane%64 > 56 && lane/64+1 < len(b) {
			b[lane/64+1] ^= octet >> (64 - lane%64)
		}
	}
}

// The wire holds words in little-endian order.

func wordAt(b []byte, i int) uint64 { return binary.LittleEndian.Uint64(b[8*i:]) }

func putWord(b []byte, i int, word uint64) { binary.LittleEndian.PutUint64(b[8*i:], word) }

// resize returns n elements of any value, in buffer's memory if they fit.
func resize[S ~[]E, E byte | uint64](buffer S, n int) S {
	if n > cap(buffer) {
		return make(S, n)
	}
	return buffer[:n]
}
