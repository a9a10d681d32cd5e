package enginewire

import (
	"crypto/sha256"
	"math/bits"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// List asks for the runs of some tables, all at one instant. The answer leaves out
// what the proxy says that it has, all of which came from S1.
type List struct {
	Tables IDs
	Known  []Known
}

// Known names a run or segment whose header the proxy has.
type Known struct {
	Run  token.ID
	Dead token.ID // the Digest of the dead lanes that it last heard of
}

// Code implements codec.Message.
func (m *List) Code(c *codec.Codec) {
	m.Tables.Code(c)
	codec.List(c, &m.Known, func(k *Known, c *codec.Codec) {
		k.Run.Code(c)
		k.Dead.Code(c)
	})
}

// Digest tells one list of lanes from another.
func (m Lanes) Digest() token.ID {
	sum := sha256.Sum256(codec.Append(nil, &m))
	return token.ID(sum[:])
}

// A Header describes a stored run.
type Header struct {
	Table  token.ID
	Run    token.Run
	Sealed []byte // the ranges of its columns; left out for a Known run
	// IndexPages is set for a piece of a B-tree index, which has no rows.
	IndexPages int

	// The rest are set by storage.
	Dead     Lanes // those whose rows have been deleted, ascending
	SameDead bool  // Dead is left out, as it is Known
	Merged   bool  // the run lists its lanes' handles
}

// Code implements codec.Message.
func (m *Header) Code(c *codec.Codec) {
	m.Table.Code(c)
	m.Run.Code(c)
	c.Bytes(&m.Sealed)
	c.Int(&m.IndexPages)
	m.codeDead(c)
	c.Bool(&m.SameDead)
	c.Bool(&m.Merged)
}

// codeDead codes the dead lanes as a list, or as a bitmap if that is shorter.
func (m *Header) codeDead(c *codec.Codec) {
	size := (m.Run.Rows + 7) / 8
	dense := 4*len(m.Dead) > size
	c.Bool(&dense)
	if dense {
		m.codeBitmap(c, size)
	} else {
		m.Dead.Code(c)
	}
	c.Require(dense == (4*len(m.Dead) > size))
	for i, lane := range m.Dead {
		c.Require(lane < m.Run.Rows && (i == 0 || lane > m.Dead[i-1]))
	}
}

func (m *Header) codeBitmap(c *codec.Codec, size int) {
	var bitmap []byte
	writing := len(m.Dead) > 0
	if writing {
		bitmap = make([]byte, max(size, m.Dead[len(m.Dead)-1]/8+1))
		for _, lane := range m.Dead {
			bitmap[lane/8] |= 1 << (lane % 8)
		}
	}
	c.Bytes(&bitmap)
	c.Require(len(bitmap) == size)
	if writing {
		return
	}
	for i, octet := range bitmap {
		for ; octet != 0; octet &= octet - 1 {
			m.Dead = append(m.Dead, 8*i+bits.TrailingZeros8(octet))
		}
	}
}

// Headers lists runs in the order of their writing.
type Headers []Header

// Code implements codec.Message.
func (m *Headers) Code(c *codec.Codec) { codec.List(c, (*[]Header)(m), (*Header).Code) }

// A Write is a request that changes what a List of one table would say.
type Write interface {
	Written() token.ID
}

// Written makes a Write of each request that has a Header.
func (m *Header) Written() token.ID { return m.Table }

// Written implements Write.
func (m *Delete) Written() token.ID { return m.Table }

// Written implements Write.
func (m *Table) Written() token.ID { return m.ID }
