package page

import (
	"crypto/subtle"
	"encoding/binary"
	"math/bits"

	"blindrank/internal/twoparty/ot"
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
		for i, row := range rows { // a short loop keeps many cache misses in flight
			p.putWord(i, plain.word(int(row))-p.word(i))
		}
	}
	for flag := range Flag(p.flags()) {
		from, to := plain.Flags(flag), p.Flags(flag)
		for i, row := range rows {
			bit := from[row>>3] >> (row & 7) & 1
			to[i/8] ^= bit << (i & 7)
		}
	}
}

// HideNumbers turns a page of planes of masks into S1's shares of a number for each row.
func (p *Page) HideNumbers(number func(i int) uint64) {
	for first := 0; first < p.Rows; first += 64 {
		var square [64]uint64
		for i := range min(64, p.Rows-first) {
			square[i] = number(first + i)
		}
		ot.Transpose64(&square)
		for bit, word := range square[:p.Planes] {
			var octets [8]byte
			binary.LittleEndian.PutUint64(octets[:], word)
			to := p.Flags(Flag(bit))[first/8:]
			subtle.XORBytes(to, to, octets[:])
		}
	}
}
