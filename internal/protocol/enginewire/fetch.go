package enginewire

import (
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/pir"
)

// Frame kinds that fetch a ranking's winners.
const (
	KindFetchDirect  transport.Kind = iota + 96 // DirectFetch → Rows…
	KindFetchPrivate                            // PrivateFetch → Rows…, Fetched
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

// A PrivateFetch asks for items of some arrays, and shows neither server which.
type PrivateFetch struct {
	Retrievals []Retrieval
	ForS2      []byte // S2's seeds, sealed
	// Refresh has both servers forget their copies of the arrays first.
	Refresh bool
}

// A Retrieval is S1's keys for one array. A Count of zero asks for every item.
type Retrieval struct {
	pir.Request
	Seed pir.Seed
}

// Code implements codec.Message.
func (m *PrivateFetch) Code(c *codec.Codec) {
	codec.List(c, &m.Retrievals, func(r *Retrieval, c *codec.Codec) {
		r.Code(c)
		r.Seed.Code(c)
	})
	c.Bytes(&m.ForS2)
	c.Bool(&m.Refresh)
}

// Fetched ends the reply to a PrivateFetch.
type Fetched struct {
	Cost
	Answers []Answer // one for each retrieval
}

// Code implements codec.Message.
func (m *Fetched) Code(c *codec.Codec) {
	m.Cost.Code(c)
	codec.List(c, &m.Answers, func(a *Answer, c *codec.Codec) {
		codec.Byte(c, &a.Form)
		c.Int(&a.Width)
		c.Bytes(&a.Sums)
		c.Require(a.Form <= TooWide && a.Width > 0)
	})
}

// An Answer covers the items that are no longer than its Width. S1 picks that, and
// the Form, from the items' sizes and the query's shape.
type Answer struct {
	Form  Form
	Width int
	Sums  []byte
}

// A Form is how a retrieval is answered.
type Form uint8

const (
	// Summed has the two servers' sums, combined, and under S2's pad.
	Summed Form = iota
	// Whole has sent all the items as Rows, each with its part and its position there.
	Whole
	// TooWide has nothing. At this width the proxy must ask for fewer items at a time.
	TooWide
)
