package enginewire

import (
	"blindrank/internal/platform/codec"
)

// Total answers a token.Count.
type Total struct {
	Cost
	// Masked is the count plus S2's pad, modulo 2³². S1 does not know the pad.
	Masked uint64
}

// Code implements codec.Message.
func (m *Total) Code(c *codec.Codec) {
	m.Cost.Code(c)
	c.Uint64(&m.Masked)
}
