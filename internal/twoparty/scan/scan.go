// Package scan is the oblivious scan: S1 and S2 filter rows and select the first
// k′, by looking at every row in the same way. Both run the same code, each with
// its own token and pages, and nothing here reveals a shared value.
package scan

import (
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// Flags has a plane for each of a page's flags, or nil where it is not needed.
type Flags [page.Minus + 1]mpc.Bits

// A Source has shares of some rows.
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
	// Alive has shares of the rows that exist. The others are never selected.
	Alive mpc.Bits
}

// New returns a party's view of a source.
func New(p *mpc.Party, source Source) *Table {
	return &Table{p, source, source.Rows(), p.Ones(source.Rows())}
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

// prefer orders by one key: NULL, then NaN, +∞, the finite sums and −∞.
func prefer(p *mpc.Party, s *mpc.Selection, key token.Key, sum *Sum) {
	finite := func() { s.Prefer(p.ToBits(sum.Shares, key.Width)) }
	values := finite
	if sum.Plus != nil {
		sum.Minus.Xor(sum.Plus) // now marks either infinity, the lesser on each side of Plus
		values = func() {
			notPlus, notInfinite := s.PreferClass(sum.Plus, !key.Ascending), s.PreferClass(sum.Minus, key.Ascending)
			s.If(notPlus, func() { s.If(notInfinite, finite) })
		}
	}
	if sum.Null == nil {
		values()
		return
	}
	s.If(s.PreferClass(sum.Null, key.NullsFirst), values)
}
