package vault

import (
	"cmp"
	"encoding/binary"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
)

// A Row is a stored row.
type Row struct {
	enginewire.Handle
	Values schema.Row

	// origin is the handle of its first version, or zero if this counts as the first.
	// It is kept only where a unique key can be NULL.
	origin enginewire.Handle
}

func (r Row) firstVersion() enginewire.Handle { return cmp.Or(r.origin, r.Handle) }

// Clone copies a row and its values.
func (r Row) Clone() Row { return Row{r.Handle, r.Values.Clone(), r.origin} }

// originSize is that of a handle, which may follow a row's values.
const originSize = len(token.ID{}) + 4

// appendOrigin appends nothing for a zero handle, which is what padding reads as.
func appendOrigin(dst []byte, origin enginewire.Handle) []byte {
	if origin == (enginewire.Handle{}) {
		return dst
	}
	return binary.BigEndian.AppendUint32(append(dst, origin.Run[:]...), uint32(origin.Position))
}

// decode fills a row's values with slices of encoded, and reads its origin.
func (r *Row) decode(encoded []byte) error {
	rest, err := decodeRow(r.Values, encoded)
	r.origin = enginewire.Handle{}
	if len(rest) >= originSize {
		r.origin = enginewire.Handle{Run: token.ID(rest), Position: int(binary.BigEndian.Uint32(rest[originSize-4:]))}
	}
	return err
}
