// Package token defines what the proxy tells the servers about a query.
package token

import (
	"crypto/rand"
	"encoding/hex"

	"blindrank/internal/codec"
)

// An ID is a pseudorandom name: of a table, a column, a run or a sequence.
type ID [16]byte

// RandomID returns a fresh ID.
func RandomID() (id ID) {
	rand.Read(id[:])
	return id
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Code implements codec.Message.
func (id *ID) Code(c *codec.Codec) { c.Fixed(id[:]) }

// A Token asks one server for its part in a ranking. S1's and S2's differ only
// in their keys' offsets.
type Token struct {
	Table ID
	Runs  []Run
	Keys  []Key // most significant first
	K     int   // k′: how many rows to select
}

// A Run is a batch of rows that were written together. Its ID is random, and
// is the nonce of its masks and of its rows' key.
type Run struct {
	ID   ID
	Rows int
}

// A Key puts rows with a greater Offset + Σ Weight·column first. The proxy
// picks the offset so that this score lies in [0, 2^Width).
type Key struct {
	Terms      []Term
	Offset     uint64 // this server's additive share
	Width      int    // 8, 16, … or 64
	NullsFirst bool
}

// A Term is one column of a key. The key is NULL where any of its columns is.
type Term struct {
	Column   ID
	Weight   int64
	Nullable bool // as declared, whatever the rows hold
}

// Rows returns the number of rows to rank.
func (t *Token) Rows() (n int) {
	for _, run := range t.Runs {
		n += run.Rows
	}
	return n
}

// Code implements codec.Message.
func (t *Token) Code(c *codec.Codec) {
	t.Table.Code(c)
	codec.List(c, &t.Runs, (*Run).Code)
	codec.List(c, &t.Keys, (*Key).code)
	c.Int(&t.K)
	c.Require(t.K > 0)
}

// Code implements codec.Message.
func (r *Run) Code(c *codec.Codec) {
	r.ID.Code(c)
	c.Int(&r.Rows)
}

func (k *Key) code(c *codec.Codec) {
	codec.List(c, &k.Terms, (*Term).code)
	c.Uint64(&k.Offset)
	c.Int(&k.Width)
	c.Bool(&k.NullsFirst)
	c.Require(k.Width >= 8 && k.Width <= 64 && k.Width%8 == 0)
}

func (t *Term) code(c *codec.Codec) {
	t.Column.Code(c)
	c.Int64(&t.Weight)
	c.Bool(&t.Nullable)
}
