package enginewire

import (
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/token"
)

// Frame kinds that fetch a ranking's winners.
const (
	KindFetchDirect transport.Kind = iota + 96 // DirectFetch → Rows…
)

// A DirectFetch asks for rows by their lanes, which S1 therefore learns.
type DirectFetch []Wanted

// Code implements codec.Message.
func (m *DirectFetch) Code(c *codec.Codec) { codec.List(c, (*[]Wanted)(m), (*Wanted).code) }

// Wanted is some of a table's rows.
type Wanted struct {
	Table token.ID
	Runs  []token.Run
	Lanes Lanes // ascending
}

func (w *Wanted) code(c *codec.Codec) {
	w.Table.Code(c)
	codec.List(c, &w.Runs, (*token.Run).Code)
	w.Lanes.Code(c)
	table := token.Table{Runs: w.Runs}
	c.Require(slices.IsSorted(w.Lanes))
	c.Require(len(w.Lanes) == 0 || w.Lanes[len(w.Lanes)-1] < table.Rows())
}
