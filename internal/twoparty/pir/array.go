package pir

import (
	"crypto/sha256"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/token"
)

// An Array is parts laid end to end: a table's runs, say.
type Array struct {
	Owner token.ID
	Parts []Part
}

// A Part is some items that never change, under a name that is never used again.
type Part struct {
	ID    token.ID
	Items int
}

// Code implements codec.Message.
func (a *Array) Code(c *codec.Codec) {
	a.Owner.Code(c)
	codec.List(c, &a.Parts, func(p *Part, c *codec.Codec) {
		p.ID.Code(c)
		c.Int(&p.Items)
		c.Require(p.Items > 0)
	})
}

// Items returns the number of items in the parts.
func (a *Array) Items() (n int) {
	for _, part := range a.Parts {
		n += part.Items
	}
	return n
}

// A Request is a query of an array.
type Request struct {
	Array Array
	Query Query
}

// Code implements codec.Message.
func (r *Request) Code(c *codec.Codec) {
	r.Array.Code(c)
	r.Query.Code(c)
	c.Require(r.Query.Items == r.Array.Items())
}

// Digest binds S2's seed to the request, which reaches S2 through S1.
func (r *Request) Digest() [sha256.Size]byte { return sha256.Sum256(codec.Append(nil, r)) }
