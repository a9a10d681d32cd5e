// Package chunk packs one column of one run into few bytes, and reads it back.
//
// Values are in PostgreSQL's binary form, and come back byte for byte. A chunk takes one of
// four forms:
//
//	integers    values of one length, up to 8 bytes, as offsets from the least
//	decimals    numerics of one scale, as integers
//	dictionary  each distinct value of varying length once, and its number for each row
//	plain       each value's length, and then the values
//
// It is then padded, so that its size shows only the number of rows and one of a few
// widths: see [Size]. The package does no cryptography.
package chunk

import (
	"encoding/binary"

	"blindrank/internal/platform/codec"
)

type form uint8

const (
	integers form = iota
	decimals
	dictionary
	plain
)

// packed is a chunk's layout.
type packed struct {
	form    form
	unit    int     // the length of integers, the scale of decimals, or a dictionary's entries
	rows    numbers // one for each row, unless the form is plain
	lengths numbers // of the entries, or of plain values
	bytes   []byte  // those, end to end
}

// Code implements codec.Message.
func (p *packed) Code(c *codec.Codec) {
	codec.Byte(c, &p.form)
	c.Int(&p.unit)
	p.rows.code(c)
	p.lengths.code(c)
	c.Bytes(&p.bytes)
	c.Require(p.form <= plain)
}

// headRoom is enough for all of a chunk that does not grow with its rows.
const headRoom = 80

// Size returns what a chunk of some rows is padded to, given the bytes that it needs. Each
// row gets a width of 8, 12, 16, 24, 32, 48, 64… bits, and one more bit for being NULL.
func Size(rows, bytes int) int {
	for power := 8; ; power *= 2 {
		for _, width := range []int{power, power * 3 / 2} {
			if size := headRoom + (rows*(width+1)+7)/8; size >= bytes {
				return size
			}
		}
	}
}

// A Chunk gives the values of one column, by row. It is not safe for concurrent use.
type Chunk struct {
	packed
	ends    []uint32 // of each entry or plain value, in bytes
	scratch [maxDecimalSize]byte
}

// Unpack reads a chunk of a known number of rows. It keeps data.
func Unpack(data []byte, rows int) (*Chunk, error) {
	c := new(Chunk)
	if len(data) < 4 || int(binary.BigEndian.Uint32(data)) > len(data)-4 {
		return nil, codec.ErrMalformed
	}
	if err := codec.Decode(data[4:][:binary.BigEndian.Uint32(data)], &c.packed); err != nil {
		return nil, err
	}
	if !c.prepare(rows) {
		return nil, codec.ErrMalformed
	}
	return c, nil
}

// prepare reports whether every row has a value that can be read.
func (c *Chunk) prepare(rows int) bool {
	switch {
	case c.form == plain:
		return c.findEnds(rows)
	case !c.rows.holds(rows):
		return false
	case c.form == integers:
		return c.unit <= 8
	case c.form == decimals:
		return c.unit <= maxScale
	}
	for row := range rows {
		if entry, present := c.rows.at(row); present && (entry < 0 || entry >= int64(c.unit)) {
			return false
		}
	}
	return c.unit <= rows && c.findEnds(c.unit)
}

func (c *Chunk) findEnds(count int) bool {
	if !c.lengths.holds(count) {
		return false
	}
	c.ends = make([]uint32, count+1)
	end := 0
	for i := range count {
		length, _ := c.lengths.at(i)
		if length < 0 || length > int64(len(c.bytes)-end) {
			return false
		}
		end += int(length)
		c.ends[i+1] = uint32(end)
	}
	return true
}

// Value returns a row's value, or nil for NULL. It is valid until the next call.
func (c *Chunk) Value(row int) []byte {
	if c.form == plain {
		if _, present := c.lengths.at(row); !present {
			return nil
		}
		return c.bytes[c.ends[row]:c.ends[row+1]]
	}
	n, present := c.rows.at(row)
	switch {
	case !present:
		return nil
	case c.form == integers:
		binary.BigEndian.PutUint64(c.scratch[:], uint64(n))
		return c.scratch[8-c.unit : 8]
	case c.form == decimals:
		return appendDecimal(c.scratch[:0], n, c.unit)
	}
	return c.bytes[c.ends[n]:c.ends[n+1]]
}
