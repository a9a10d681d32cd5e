// Package scan is the oblivious scan: S1 and S2 work out which rows pass a filter,
// by looking at every row in the same way.
//
//	Open      lays a table's runs end to end, so that each row has a lane
//	Sum       adds weighted cells, with no message, and combines their flags
//	Passing   compares sums with shared constants, and combines the outcomes,
//	          all in one circuit
//
// Both servers make the same calls, each with its own token and pages. Every
// result is a share, and nothing here opens one. The messages' number and sizes
// depend only on the token's shape and the number of rows.
package scan

import (
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// Flags has a plane for each of a page's flags, or nil where it is not needed.
type Flags [page.Minus + 1]mpc.Bits

// A Source has shares of some rows: a stored table's, or a join's.
type Source interface {
	Rows() int
	// Add adds a term to each row's shares, correctly in their low width bits.
	// A NULL adds nothing.
	Add(shares []uint64, term token.Addend, width int) (Flags, error)
}

// A Table is a party's view of a Source.
type Table struct {
	p *mpc.Party
	Source
	rows int
	// Alive has shares of the rows that exist. Of a stored table only S1 knows them,
	// and S2's share is zero.
	Alive mpc.Bits
}

// New returns a party's view of a source.
func New(p *mpc.Party, source Source) *Table {
	return &Table{p: p, Source: source, rows: source.Rows(), Alive: p.Ones(source.Rows())}
}
