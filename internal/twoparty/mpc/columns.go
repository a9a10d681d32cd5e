package mpc

import "slices"

// A Column has additive shares of one number for each row, modulo 2^Width. Higher
// bits are junk. Unlike planes, columns can be added up with no message.
type Column struct {
	Shares []uint64
	Width  int // from 1 to 64
}

// ColumnOf returns the first n lanes of a plane: modulo 2, XOR is addition.
func ColumnOf(plane Bits, n int) Column {
	c := Column{Shares: make([]uint64, n), Width: 1}
	for i := range c.Shares {
		c.Shares[i] = plane.At(i)
	}
	return c
}

// LowBits returns the plane of the numbers' lowest bits.
func (c Column) LowBits() Bits { return Slice(c.Shares, 1)[0] }

// records is a table whose rows are cut into fields, which add up separately.
type records struct {
	rows
	tops []uint64 // for each word of a row, the highest bit of each field
	size int      // the bits of a row that are in use
}

// addFields adds two words field by field. No carry leaves a field, as the top
// bits are added apart.
func addFields(a, b, tops uint64) uint64 { return (a&^tops + b&^tops) ^ (a^b)&tops }

// subtractFields is addFields for a − b.
func subtractFields(a, b, tops uint64) uint64 { return ((a | tops) - b&^tops) ^ (a^^b)&tops }

// planeRecords makes each plane a field of one bit.
func planeRecords(planes []Bits, n int) records {
	r := toRows(planes, n)
	return records{rows: r, tops: slices.Repeat([]uint64{^uint64(0)}, r.width), size: max(1, len(planes))}
}

// layOut returns the first bit of each column's field, and the size of a row. A
// field lies within one word, and has gap spare bits above it unless it ends that word.
func layOut(columns []Column, gap int) (starts []int, size int) {
	for _, c := range columns {
		start := size
		if size%64 != 0 {
			start += gap
		}
		if start%64+c.Width > 64 {
			start += 64 - start%64
		}
		starts = append(starts, start)
		size = start + c.Width
	}
	return starts, size
}

// pack puts one or more columns side by side.
func pack(columns []Column, gap int) (r records, starts []int) {
	starts, r.size = layOut(columns, gap)
	r.rows = newRows(len(columns[0].Shares), (r.size+63)/64)
	r.tops = make([]uint64, r.width)
	for j, c := range columns {
		word, shift := starts[j]/64, starts[j]%64
		r.tops[word] |= 1 << (shift + c.Width - 1)
		for i, share := range c.Shares {
			r.words[i*r.width+word] |= share & lowMask(c.Width) << shift
		}
	}
	return r, starts
}

// unpack reverses pack, given columns of the same widths and length.
func (r records) unpack(like []Column, starts []int) []Column {
	columns := make([]Column, len(like))
	for j, c := range like {
		c.Shares = make([]uint64, len(c.Shares))
		for i := range c.Shares {
			c.Shares[i] = r.words[i*r.width+starts[j]/64] >> (starts[j] % 64)
		}
		columns[j] = c
	}
	return columns
}

// Planes is ToBits for one or more columns, in the flights of one.
func (p *Party) Planes(columns ...Column) [][]Bits {
	r, starts := pack(columns, 1) // a field's carry stops in the gap
	n := len(columns[0].Shares)
	sums := rows{r.width, Values(p.ToBits(r.words, min(r.size, 64)), len(r.words))}
	planes := sums.gather(r.size, n, identity)
	numbers := make([][]Bits, len(columns))
	for j, c := range columns {
		numbers[j] = slices.Clip(planes[starts[j] : starts[j]+c.Width])
	}
	return numbers
}

// Where is Keep for columns, which it leaves as they are.
func (p *Party) Where(x Bits, columns ...Column) []Column {
	kept := slices.Clone(columns)
	var lists [][]uint64
	var widths []int
	for j, c := range columns {
		kept[j].Shares = slices.Clone(c.Shares)
		lists = append(lists, kept[j].Shares)
		widths = append(widths, c.Width)
	}
	p.Keep(x, lists, widths)
	return kept
}

// Signs returns the highest bit of each number in a column of at least two bits.
func (p *Party) Signs(c Column) Bits {
	return p.signOfDifference(Slice(p.negatedAtS2(c.Shares), c.Width))
}

// negatedAtS2 turns shares that add up to some numbers into ones whose difference they are.
func (p *Party) negatedAtS2(shares []uint64) []uint64 {
	own := slices.Clone(shares)
	if p.role == S2 {
		for i := range own {
			own[i] = -own[i]
		}
	}
	return own
}

// signOfDifference returns the highest bit of S1's own number minus S2's. It is
// the XOR of their highest bits and the borrow from the rest.
func (p *Party) signOfDifference(own []Bits) Bits {
	top := len(own) - 1
	sign := p.Below(own[:top])
	sign.Xor(own[top])
	return sign
}
