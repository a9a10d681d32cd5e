package mpc

import "math/bits"

// maxDigit bounds the bits of a digit in Negative, which takes 2^maxDigit ANDs.
const maxDigit = 10

// Negative returns whether x < 0, given that |x| < 2^width and width ≤ 31. It
// takes one round up to a width of 10, two up to 20, and three beyond.
//
// The sign needs the carry out of the sum of the two shares, which are cut into
// digits. A table has a bit for each value of a digit. S1 sets the bit of its own
// digit, and S2 the bits of those that would make a carry with its own, or pass
// one on. The parity of the product is a share of whether they do. A tree then
// combines the digits.
func (p *Party) Negative(x Count, width int) Bit {
	digits := 1
	for digits*maxDigit < width {
		digits *= 2
	}
	size := (width + digits - 1) / digits
	words, top := (1<<size+63)/64, uint64(1)<<size-1
	low := uint64(x) & (1<<width - 1) << (digits*size - width) // the zeros below make no carry

	// Table 2d is digit d's carry, and table 2d − 1 its passing one on.
	tables := 2*digits - 1
	own := NewPlanes(2, tables*words)
	for t := range tables {
		digit := low >> ((t + 1) / 2 * size) & top
		for i := range words {
			word := &own[p.role][t*words+i]
			switch {
			case p.role == S1:
				*word = bitsFrom(digit, i) ^ bitsFrom(digit+1, i)
			case t%2 == 0:
				*word = bitsFrom(top-digit+1, i)
			default:
				*word = bitsFrom(top-digit, i) ^ bitsFrom(top-digit+1, i)
			}
		}
	}
	p.And(own[S1], own[S1], own[S2])
	var generate, propagate uint64 // a bit for each digit
	for i, word := range own[S1] {
		parity := uint64(bits.OnesCount64(word) & 1)
		if t := i / words; t%2 == 0 {
			generate ^= parity << (t / 2)
		} else {
			propagate ^= parity << (t/2 + 1)
		}
	}
	for span := 1; span < digits; span *= 2 {
		// One word holds both products: the new propagate above, and carries below.
		product := Bits{propagate<<32 | propagate}
		p.And(product, product, Bits{propagate<<span<<32 | uint64(uint32(generate<<span))})
		generate ^= uint64(uint32(product[0]))
		propagate = product[0] >> 32
	}
	return Bit((uint64(x)>>width ^ generate>>(digits-1)) & 1)
}

// bitsFrom returns word i of a table whose bits are set from first on, without a branch.
func bitsFrom(first uint64, i int) uint64 {
	offset := int64(first) - 64*int64(i)
	all, some := uint64(offset>>63), uint64((offset-64)>>63)
	return all | some&(^uint64(0)<<(offset&63))
}
