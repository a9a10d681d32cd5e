package vault

import (
	"cmp"
	"encoding/binary"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spill"
)

// A Row is a stored row.
type Row struct {
	enginewire.Handle
	Values schema.Row
	Keys   schema.Digests // of its table's computed keys

	// origin is the handle of its first version, or zero if this counts as the first.
	// It is kept only where a unique key can be NULL.
	origin enginewire.Handle
}

func (r Row) firstVersion() enginewire.Handle { return cmp.Or(r.origin, r.Handle) }

// Clone copies a row and its values.
func (r Row) Clone() Row { return Row{r.Handle, r.Values.Clone(), r.Keys, r.origin} }

// RowForm is how rows wait in a temporary file.
var RowForm = spill.Form[Row]{
	Code: func(r *Row, c *codec.Codec) {
		for _, h := range []*enginewire.Handle{&r.Handle, &r.origin} {
			h.Run.Code(c)
			c.Int(&h.Position)
		}
		r.Values.Code(c)
		c.String((*string)(&r.Keys))
	},
	Size: func(r *Row) int { return 96 + r.Values.Size() + len(r.Keys) },
}

// originSize is that of a handle, which may follow a row's values.
const originSize = len(token.ID{}) + 4

func appendOrigin(dst []byte, origin enginewire.Handle) []byte {
	return binary.BigEndian.AppendUint32(append(dst, origin.Run[:]...), uint32(origin.Position))
}

// appendTrailer appends what follows a row's values: its origin, and then its keys. It
// appends nothing if it has neither, which is what padding reads as.
func (r Row) appendTrailer(dst []byte) []byte {
	if r.origin == (enginewire.Handle{}) && r.Keys == "" {
		return dst
	}
	return append(appendOrigin(dst, r.origin), r.Keys...)
}

// decode fills a row's values with slices of encoded, and reads its trailer.
func (r *Row) decode(encoded []byte) error {
	rest, err := decodeRow(r.Values, encoded)
	r.origin = enginewire.Handle{}
	r.Keys = ""
	if len(rest) < originSize {
		return err
	}
	r.origin = enginewire.Handle{Run: token.ID(rest), Position: int(binary.BigEndian.Uint32(rest[originSize-4:]))}
	keys, end := rest[originSize:], 0
	for len(keys)-end >= schema.DigestsEntry && binary.BigEndian.Uint64(keys[end:]) != 0 { // no key's number is 0
		end += schema.DigestsEntry
	}
	r.Keys = schema.Digests(keys[:end])
	return err
}
