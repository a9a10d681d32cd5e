package enginewire

import (
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/token"
)

// KindPutPiecePages stores PiecePages. A Segment with IndexPages set then makes them a piece.
const KindPutPiecePages transport.Kind = 112

// PiecePages is consecutive sealed pages of a piece of a B-tree index. Storage keeps them
// as it does a run's rows, so they are fetched in the same way.
type PiecePages struct {
	Table, Piece token.ID
	First        int
	Sealed       [][]byte
}

// Code implements codec.Message.
func (m *PiecePages) Code(c *codec.Codec) {
	m.Table.Code(c)
	m.Piece.Code(c)
	c.Int(&m.First)
	codec.List(c, &m.Sealed, func(page *[]byte, c *codec.Codec) { c.Bytes(page) })
	c.Require(!slices.ContainsFunc(m.Sealed, func(page []byte) bool { return len(page) == 0 }))
}
