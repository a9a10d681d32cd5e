// Package page defines how one column of one run is shared between the servers.
//
// A page of n rows is n little-endian cells and then bitmaps of n flags, the
// first in the lowest bit. A narrow page has 64-bit cells and the NULL flags. A
// wide page has 128-bit cells and the NULL, Plus and Minus flags.
//
// S2's page is a keystream that it recomputes from the mask key. S1's page is
// stored, and is whatever makes the two pages' cells add up to the column's,
// and their flags XOR to its flags.
package page

import (
	"encoding/binary"
	"math/big"
	"math/bits"

	"blindrank/internal/protocol/token"
)

// A Flag is one of a page's bitmaps.
type Flag int

// Plus and Minus are set for the infinities. NaN has both.
const (
	Null Flag = iota
	Plus
	Minus
)

// A Page is one server's shares of a column of a run.
type Page struct {
	Rows int
	token.Page
	Data []byte // Size bytes
}

// New returns a page of zeros.
func New(name token.Page, rows int) Page {
	p := Page{Rows: rows, Page: name}
	p.Data = make([]byte, p.Size())
	return p
}

// Size returns the length that Data must have.
func (p *Page) Size() int { return p.start(Flag(p.flags())) }

func (p *Page) cellSize() int {
	if p.Wide {
		return 16
	}
	return 8
}

// flags returns the number of bitmaps.
func (p *Page) flags() int {
	if p.Wide {
		return int(Minus) + 1
	}
	return 1
}

// start returns where a bitmap begins in Data. The cells end at start(0).
func (p *Page) start(flag Flag) int { return p.cellSize()*p.Rows + int(flag)*((p.Rows+7)/8) }

// Flags returns the shares of a bitmap.
func (p *Page) Flags(flag Flag) []byte { return p.Data[p.start(flag):p.start(flag+1)] }

func (p *Page) word(i int) uint64 { return binary.LittleEndian.Uint64(p.Data[8*i:]) }

func (p *Page) putWord(i int, word uint64) { binary.LittleEndian.PutUint64(p.Data[8*i:], word) }

// Accumulate adds weight·(cell / 2^shift) to each row's sum, modulo 2^64.
//
// One server rounds its share of a quotient down and the other up, so together
// they hold the floor or the ceiling, and the exact quotient if there is one
// (Mohassel and Zhang, ePrint 2017/396, §4.1). As shift ≤ 64, what the shares
// lose by wrapping round 2^128 falls outside the result.
func (p *Page) Accumulate(sums []uint64, weight int64, shift int, roundUp bool) {
	sums = sums[:p.Rows]
	if !p.Wide {
		for i := range sums {
			sums[i] += uint64(weight) * p.word(i)
		}
		return
	}
	var bias uint64
	if roundUp {
		bias = 1<<shift - 1
	}
	for i := range sums {
		low, carry := bits.Add64(p.word(2*i), bias, 0)
		sums[i] += uint64(weight) * (low>>shift | (p.word(2*i+1)+carry)<<(64-shift))
	}
}

// Hide turns row i of a narrow page of masks into S1's share of cell. Each row
// must be hidden once.
func (p *Page) Hide(i int, cell int64) {
	p.putWord(i, uint64(cell)-p.word(i))
}

// HideWide is Hide for a wide page.
func (p *Page) HideWide(i int, cell *big.Int) {
	var magnitude [16]byte
	cell.FillBytes(magnitude[:])
	high, low := binary.BigEndian.Uint64(magnitude[:]), binary.BigEndian.Uint64(magnitude[8:])
	if cell.Sign() < 0 {
		high, low = subtract(0, 0, high, low)
	}
	high, low = subtract(high, low, p.word(2*i+1), p.word(2*i))
	p.putWord(2*i, low)
	p.putWord(2*i+1, high)
}

func subtract(aHigh, aLow, bHigh, bLow uint64) (high, low uint64) {
	low, borrow := bits.Sub64(aLow, bLow, 0)
	return aHigh - bHigh - borrow, low
}

// Set turns a flag of a page of masks into S1's share of 1.
func (p *Page) Set(i int, flag Flag) { p.Flags(flag)[i/8] ^= 1 << (i % 8) }

// An Extent is a range of a page's bytes.
type Extent struct{ From, Size int }

// Extents returns the parts of a run's page that, end to end, are a page of the rows that
// are read. Bits past the last row are junk.
func Extents(name token.Page, run token.Run) []Extent {
	whole := Page{Rows: run.Rows + run.Unread, Page: name}
	extents := []Extent{{Size: run.Rows * whole.cellSize()}}
	for flag := range Flag(whole.flags()) {
		extents = append(extents, Extent{From: whole.start(flag), Size: (run.Rows + 7) / 8})
	}
	return extents
}
