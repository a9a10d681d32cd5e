// Package scan is the oblivious scan: S1 and S2 filter rows and select the first
// k′, by looking at every row in the same way.
//
//	Open      lays a table's runs end to end, so that each row has a lane
//	Sum       adds weighted cells, with no message, and combines their flags
//	Passing   compares sums with shared constants, and combines the outcomes
//	TopK      turns each key's sum into planes, and selects a bit at a time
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
	// Alive has shares of the rows that exist. The others are never selected. Of a
	// stored table only S1 knows them, and S2's share is zero.
	Alive mpc.Bits
}

// New returns a party's view of a source.
func New(p *mpc.Party, source Source) *Table {
	return &Table{p: p, Source: source, rows: source.Rows(), Alive: p.Ones(source.Rows())}
}

// TopK returns shares of the first k rows. Those that are not passing come last,
// and make up the number; if passing is nil, all are.
func (t *Table) TopK(k int, passing mpc.Bits, keys []token.Key) (mpc.Bits, error) {
	selection := t.p.Select(t.rows, k)
	selection.Among(t.Alive)
	if passing != nil {
		selection.Prefer([]mpc.Bits{passing})
	}
	for _, key := range keys {
		sum, err := t.Sum(key.Sum)
		if err != nil {
			return nil, err
		}
		prefer(t.p, selection, key, sum)
	}
	return selection.Winners(), t.p.Err()
}

// prefer orders by one key. NULLs tie with each other, first or last.
func prefer(p *mpc.Party, s *mpc.Selection, key token.Key, sum *Sum) {
	if sum.Null == nil {
		preferValues(p, s, key, sum)
		return
	}
	notNull := s.PreferClass(sum.Null, key.NullsFirst)
	s.If(notNull, func() { preferValues(p, s, key, sum) })
}

// preferValues orders NaN, +∞, the finite sums and then −∞, or the reverse.
func preferValues(p *mpc.Party, s *mpc.Selection, key token.Key, sum *Sum) {
	finite := func() { s.Prefer(p.ToBits(sum.Shares, key.Width)) }
	if sum.Plus == nil {
		finite()
		return
	}
	// Plus parts NaN and +∞ from the finite sums and −∞. In each of those pairs the
	// infinity is the lesser, and is the one with exactly one flag.
	infinite := sum.Minus
	infinite.Xor(sum.Plus)
	notPlus := s.PreferClass(sum.Plus, !key.Ascending)
	notInfinite := s.PreferClass(infinite, key.Ascending)
	s.If(notPlus, func() { s.If(notInfinite, finite) })
}
