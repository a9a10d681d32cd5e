package enginewire

import (
	"blindrank/internal/paper/paillier"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/token"
)

// Frame kinds for the paper's indexes. Progress frames may come before any
// other frame of an answer.
const (
	KindProgress  transport.Kind = iota + 32 // Progress
	KindPutChunk                             // Chunk
	KindPutIndex                             // Index
	KindReadIndex                            // token.ID → Index, with nothing sealed if there is none
	KindDropIndex                            // token.ID
	KindSecQuery                             // SecQuery → Progress…, Rows…, Cost
)

// Progress says how much of some long work is done.
type Progress struct {
	Done, Total int64
}

// Code implements codec.Message.
func (m *Progress) Code(c *codec.Codec) {
	c.Int64(&m.Done)
	c.Int64(&m.Total)
}

// A Chunk is a part of an index's lists. Build is random, and names one
// encryption of them: a query never meets lists under another key.
type Chunk struct {
	Build token.ID
	sectopk.Chunk
}

// Code implements codec.Message.
func (m *Chunk) Code(c *codec.Codec) {
	m.Build.Code(c)
	m.Chunk.Code(c)
}

// An Index makes a build's lists an index of a table.
type Index struct {
	ID, Table, Build token.ID
	Sealed           []byte
}

// Code implements codec.Message.
func (m *Index) Code(c *codec.Codec) {
	m.ID.Code(c)
	m.Table.Code(c)
	m.Build.Code(c)
	c.Bytes(&m.Sealed)
}

// A Covered is a build of an index, and the rows that it covers.
type Covered struct {
	Table, Build token.ID
	Runs         []token.Run // rows are numbered with these laid end to end
}

// Code implements codec.Message.
func (m *Covered) Code(c *codec.Codec) {
	m.Table.Code(c)
	m.Build.Code(c)
	codec.List(c, &m.Runs, (*token.Run).Code)
}

// SecQuery asks for the rows that win a token of the paper's, table by table.
type SecQuery struct {
	Indexes []Covered // one, or one for each relation of a join
	Key     paillier.PublicKey
	Token   sectopk.Request
	ForS2   []byte // a cryptodwire.SecQuery, sealed
}

// Code implements codec.Message.
func (m *SecQuery) Code(c *codec.Codec) {
	codec.List(c, &m.Indexes, (*Covered).Code)
	m.Key.Code(c)
	m.Token.Code(c)
	c.Bytes(&m.ForS2)
	c.Require(len(m.Indexes) == 1 && m.Token.Query != nil || m.Token.Join != nil && len(m.Indexes) == len(m.Token.Join.Shapes))
}
