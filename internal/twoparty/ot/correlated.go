package ot

import "encoding/binary"

// A random transfer becomes an additively correlated one, in which the Receiver
// picks a bit c and the two ends get shares of c·Δ modulo 2^32, in two messages
// (Asharov, Lindell, Schneider and Zohner, ePrint 2013/552, §5.4). The Receiver
// sends the flip that turns its random choice into c, and the Sender answers
// with an offer. These functions do 64 transfers at a time.

// OfferSize is the bytes in 64 offers.
const OfferSize = 64 * 4

// Offer swaps the messages where flips is set, which makes them k0 and k1, and
// writes f = k0 − k1 + Δ, for Δ = ones − 2·twos. It leaves k0 in m0. The
// Sender's share is −k0, and the Receiver's is its message plus c·f.
func Offer(fs *[OfferSize]byte, m0, m1 *[64]uint32, flips, ones, twos uint64) {
	offer(fs, m0, m1, flips, ones, twos)
}

// Accept returns Σ c·f, and the lowest bit of every f.
func Accept(fs *[OfferSize]byte, choices uint64) (sum uint32, lowBits uint64) {
	return accept(fs, choices)
}

// Sum adds up the messages of the first groups of 64 transfers.
func (w *Words) Sum(groups int) uint32 {
	var a, b, c, d uint32
	for rest := w[:64*groups]; len(rest) >= 4; rest = rest[4:] {
		a, b, c, d = a+rest[0], b+rest[1], c+rest[2], d+rest[3]
	}
	return a + b + c + d
}

// LowBits packs the lowest bit of each message.
func (w *Words) LowBits(out *Bits) { lowBits(out, w) }

func offerPortable(fs *[OfferSize]byte, m0, m1 *[64]uint32, flips, ones, twos uint64) {
	for j := range 64 {
		swap := (m0[j] ^ m1[j]) & -uint32(flips>>j&1)
		k0, k1 := m0[j]^swap, m1[j]^swap
		binary.LittleEndian.PutUint32(fs[4*j:], k0-k1+uint32(ones>>j&1)-2*uint32(twos>>j&1))
		m0[j] = k0
	}
}

func acceptPortable(fs *[OfferSize]byte, choices uint64) (sum uint32, lowBits uint64) {
	for j := range 64 {
		f := binary.LittleEndian.Uint32(fs[4*j:])
		sum += f & -uint32(choices>>j&1)
		lowBits |= uint64(f&1) << j
	}
	return sum, lowBits
}
