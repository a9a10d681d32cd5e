package enginewire

import (
	"bytes"
	"encoding/binary"
	"math/bits"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/pir"
)

// A private fetch sees a table as an array, with a part for each run and an item for
// each lane. An item is the sealed row. A row opens only under its handle, so in a
// merged run that comes first.
const (
	itemHandleSize = len(token.ID{}) + 4
	// A sealed row is a power of two of bytes, and a tag.
	tagSize = 16
)

// RowsOf returns the array of some runs' sealed rows.
func RowsOf(table token.ID, runs []token.Run) pir.Array {
	array := pir.Array{Owner: table}
	for _, run := range runs {
		array.Parts = append(array.Parts, pir.Part{ID: run.ID, Items: run.Rows})
	}
	return array
}

// AppendItem appends the item for a row.
func AppendItem(dst []byte, row Row, merged bool) []byte {
	if merged {
		dst = append(dst, row.Run[:]...)
		dst = binary.BigEndian.AppendUint32(dst, uint32(row.Position))
	}
	return append(dst, row.Sealed...)
}

// ParseItem reverses AppendItem, for an item that is padded with zeros. Unless its run is
// merged, the row's handle is that of the item's own place.
func ParseItem(item []byte, own Handle, merged bool) (row Row, ok bool) {
	row.Handle = own
	if merged {
		if len(item) < itemHandleSize {
			return row, false
		}
		row.Run = token.ID(item)
		row.Position = int(binary.BigEndian.Uint32(item[len(row.Run):]))
		item = item[itemHandleSize:]
	}
	// The last byte that is not zero lies in the tag.
	used := len(bytes.TrimRight(item, "\x00"))
	size := 1<<bits.Len(uint(max(used-tagSize, 1)-1)) + tagSize
	if size > len(item) {
		return row, false
	}
	row.Sealed = item[:size]
	return row, true
}
