package page

import (
	"crypto/subtle"
	"encoding/binary"
	"math/bits"
)

// The proxy makes sorted lists from pages, without opening any row.

// Cell returns row i of a narrow page that is not masked.
func (p *Page) Cell(i int) int64 { return int64(p.word(i)) }

// Has returns a flag of a page that is not masked.
func (p *Page) Has(i int, flag Flag) bool { return p.Data[p.start(flag)+i>>3]>>(i&7)&1 == 1 }

// Unmask turns a page of masks into the column itself, given S1's page.
func (p *Page) Unmask(stored []byte) {
	other := *p
	other.Data = stored
	var carry uint64
	for i := range p.Rows * p.cellSize() / 8 {
		if !p.Wide || i%2 == 0 { // a new cell
			carry = 0
		}
		var sum uint64
		sum, carry = bits.Add64(p.word(i), other.word(i), carry)
		p.putWord(i, sum)
	}
	flags := p.Data[p.start(0):]
	subtle.XORBytes(flags, flags, stored[p.start(0):])
}

// Insert copies all of another page to the rows from at on, which must be zero.
func (p *Page) Insert(at int, other Page) {
	copy(p.Data[at*p.cellSize():], other.Data[:other.start(0)])
	for flag := range Flag(p.flags()) {
		for i, octet := range other.Flags(flag) {
			for ; octet != 0; octet &= octet - 1 {
				if row := 8*i + bits.TrailingZeros8(octet); row < other.Rows {
					p.Set(at+row, flag)
				}
			}
		}
	}
}

// HideRows turns a page of masks into S1's shares of some rows of a page that is
// not masked.
func (p *Page) HideRows(plain Page, rows []int32) {
	if p.Wide {
		for i, row := range rows {
			high, low := subtract(plain.word(2*int(row)+1), plain.word(2*int(row)), p.word(2*i+1), p.word(2*i))
			p.putWord(2*i, low)
			p.putWord(2*i+1, high)
		}
	} else {
		from, to := plain.Data, p.Data
		for i, row := range rows { // a short loop keeps many cache misses in flight
			cell, mask := from[8*int(row):][:8], to[8*i:][:8]
			binary.LittleEndian.PutUint64(mask, binary.LittleEndian.Uint64(cell)-binary.LittleEndian.Uint64(mask))
		}
	}
	for flag := range Flag(p.flags()) {
		from, to := plain.Flags(flag), p.Flags(flag)
		for first := 0; first < len(rows); first += 8 {
			var octet byte
			for i, row := range rows[first:min(first+8, len(rows))] {
				octet |= (from[row>>3] >> (row & 7) & 1) << (i & 7)
			}
			to[first/8] ^= octet
		}
	}
}
