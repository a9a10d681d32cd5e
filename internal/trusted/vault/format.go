package vault

import (
	"bytes"
	"encoding/binary"
	"math"

	"blindrank/internal/platform/codec"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

// A header is the sealed description of a run. Its size depends only on the
// table's definition, and on whether the run has chunks.
type header struct {
	Rows    int
	Columns []int // the numbers of the columns that each row holds, in order
	Pages   []pageInfo

	// Storage formats 1 and 2 have neither of these.
	Placed bool  // as in token.Run
	Chunks []int // none, or for each of Columns its sealed chunk's size, or 0
}

// pageInfo describes the pages of one column.
type pageInfo struct {
	Column int
	Stats  *cell.Stats
}

// Code implements codec.Message.
func (h *header) Code(c *codec.Codec) {
	c.Int(&h.Rows)
	codec.List(c, &h.Columns, func(number *int, c *codec.Codec) { c.Int(number) })
	codec.List(c, &h.Pages, func(p *pageInfo, c *codec.Codec) {
		c.Int(&p.Column)
		if p.Stats == nil {
			p.Stats = cell.NewStats()
		}
		p.Stats.Code(c)
	})
	later := h.Placed || len(h.Chunks) > 0
	c.Last(&later)
	if later {
		c.Bool(&h.Placed)
		codec.List(c, &h.Chunks, func(size *int, c *codec.Codec) { c.Int(size) })
		c.Require(h.Placed && len(h.Chunks) == 0 || len(h.Chunks) > 0 && len(h.Chunks) == len(h.Columns))
	}
}

// appendRow encodes a row's values. It also returns the size to pad the row to, in which a
// NULL of a fixed-length type counts as a value, so that sizes do not show NULLs.
// A row of any layout but the table's first starts with that layout's number.
func appendRow(dst []byte, t *schema.Table, row schema.Row) (encoded []byte, size int) {
	start := len(dst)
	if layout := t.Layouts.Current(); layout > 0 {
		dst = binary.AppendUvarint(append(dst, layoutMark...), uint64(layout))
	}
	dst = row.Append(dst)
	for i, value := range row {
		if value == nil {
			size += max(t.Columns[i].Size, 0)
		}
	}
	return dst, size + len(dst) - start
}

// layoutMark comes before a layout's number. It is a longer varint for 0, so no value starts with it.
const layoutMark = "\x80\x00"

// cutLayout returns the number of a row's layout, and the rest of the row.
func cutLayout(encoded []byte) (layout uint64, rest []byte) {
	rest, marked := bytes.CutPrefix(encoded, []byte(layoutMark))
	if !marked {
		return 0, rest
	}
	layout, n := binary.Uvarint(rest)
	if n <= 0 {
		return math.MaxUint64, nil
	}
	return layout, rest[n:]
}

// decodeRow fills row with slices of encoded, and returns what follows the values.
func decodeRow(row schema.Row, encoded []byte) (rest []byte, err error) {
	_, encoded = cutLayout(encoded)
	return row.Decode(encoded)
}
