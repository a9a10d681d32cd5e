package enginewire

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// A PageRange is one page of each of some runs or blocks. KindReadPages fills in
// Data, and KindPutPages stores it.
type PageRange struct {
	Table, Page token.ID
	Runs        IDs
	Data        [][]byte
}

// Code implements codec.Message.
func (m *PageRange) Code(c *codec.Codec) {
	m.Table.Code(c)
	m.Page.Code(c)
	m.Runs.Code(c)
	codec.List(c, &m.Data, func(page *[]byte, c *codec.Codec) { c.Bytes(page) })
	c.Require(len(m.Data) == 0 || len(m.Data) == len(m.Runs))
}

// A Segment makes some blocks of pages into sorted lists, or some PiecePages into a
// piece. It is listed, retired and purged as a run of no rows.
type Segment struct {
	Header
	Blocks IDs
}

// Code implements codec.Message.
func (m *Segment) Code(c *codec.Codec) {
	m.Header.Code(c)
	m.Blocks.Code(c)
}
