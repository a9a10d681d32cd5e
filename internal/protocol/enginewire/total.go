package enginewire

import (
	"blindrank/internal/platform/codec"
)

// Total answers a token.Count.
type Total struct {
	Cost
	// Totals has the count, and then the total of each sum in the token's Report.
	Totals []Padded
}

// A Padded is a number plus one of S2's pads, modulo 2^Width. S1 does not know the pad.
type Padded struct {
	Value uint64
	Width int
}

// Code implements codec.Message.
func (m *Total) Code(c *codec.Codec) {
	m.Cost.Code(c)
	codec.List(c, &m.Totals, func(p *Padded, c *codec.Codec) {
		c.Uint64(&p.Value)
		c.Int(&p.Width)
		c.Require(p.Width >= 1 && p.Width <= 64)
	})
}
