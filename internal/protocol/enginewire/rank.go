package enginewire

import (
	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// Rank runs a token. Its operation decides the type of the answer.
type Rank struct {
	Token token.Token
	ForS2 []byte  // S2's token, sealed
	Dead  []Lanes // of each table; S2 is not told
}

// Code implements codec.Message.
func (m *Rank) Code(c *codec.Codec) {
	m.Token.Code(c)
	c.Bytes(&m.ForS2)
	codec.List(c, &m.Dead, (*Lanes).Code)
	c.Require(len(m.Dead) == len(m.Token.Tables))
}

// Cost is what a ranking took between the servers.
type Cost struct {
	Depth, ANDs, Rounds, Bytes int64
}

// Code implements codec.Message.
func (m *Cost) Code(c *codec.Codec) {
	for _, field := range []*int64{&m.Depth, &m.ANDs, &m.Rounds, &m.Bytes} {
		c.Int64(field)
	}
}

// Packed answers a token.Sample with S1's records, and a token.Sieve with the sketch
// under S2's pads.
type Packed struct {
	Cost
	Words []uint64
}

// Code implements codec.Message.
func (m *Packed) Code(c *codec.Codec) {
	m.Cost.Code(c)
	codec.List(c, &m.Words, func(word *uint64, c *codec.Codec) { c.Uint64(word) })
}
