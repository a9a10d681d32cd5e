package enginewire

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
)

// Frame kinds of column reads.
const (
	KindReadColumns transport.Kind = iota + 144 // ColumnRead → Rows…
	KindMeasure                                 // IDs → Sizes
)

// A ColumnRead asks for some columns of a table. The answer has its parts in order.
type ColumnRead []ColumnPart

// A ColumnPart is some runs. If it names chunks, the answer has each run's, each as a Row
// whose position is its place in Chunks. Otherwise it has their live rows.
type ColumnPart struct {
	Read
	Chunks IDs
}

// Code implements codec.Message.
func (m *ColumnRead) Code(c *codec.Codec) {
	codec.List(c, (*[]ColumnPart)(m), func(p *ColumnPart, c *codec.Codec) {
		p.Code(c)
		p.Chunks.Code(c)
	})
}

// Sizes has a Size for each of some tables.
type Sizes []Size

// A Size is the bytes that a table takes in storage.
type Size struct {
	Bulk int64 // its rows, pages and chunks, with its lists and its indexes' pieces
	Keys int64 // the tags of its unique keys
}

// Code implements codec.Message.
func (m *Sizes) Code(c *codec.Codec) {
	codec.List(c, (*[]Size)(m), func(s *Size, c *codec.Codec) {
		c.Int64(&s.Bulk)
		c.Int64(&s.Keys)
	})
}
