package scan

import (
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// A Sum has shares of a token's sum for every row.
type Sum struct {
	Shares []uint64 // junk where a flag is set
	// Null is nil if no term is nullable. Plus and Minus are set for the
	// infinities, and both for NaN; they are nil if no term can have one.
	Null, Plus, Minus mpc.Bits
}

// Sum computes a sum. Shares are linear, so only its flags need messages.
func (t *Table) Sum(sum token.Sum) (*Sum, error) {
	shares, flags, err := t.terms(sum, 64)
	if err != nil {
		return nil, err
	}
	out := &Sum{Shares: shares}
	if flags[page.Null] != nil {
		out.Null = t.p.Any(flags[page.Null]...)
	}
	if flags[page.Plus] != nil {
		out.Plus = t.p.Any(flags[page.Plus]...)
		out.Minus = t.p.Any(flags[page.Minus]...)
	}
	return out, nil
}

// Shares is Sum without the flags, and right only in the sum's width.
func (t *Table) Shares(sum token.Sum) ([]uint64, error) {
	shares, _, err := t.terms(sum, sum.Width)
	return shares, err
}

// termFlags lists, for each flag of a sum, the planes of which it is the OR.
type termFlags [page.Minus + 1][]mpc.Bits

// terms adds up a sum's terms, and collects their flags. Fills and pieces are right in fillWidth bits.
func (t *Table) terms(sum token.Sum, fillWidth int) (shares []uint64, all termFlags, err error) {
	shares = slices.Repeat([]uint64{sum.Offset}, t.rows)
	for _, term := range sum.Terms {
		flags, err := t.Add(shares, term, min(sum.Width+1, 64)) // a comparison needs a sign bit
		if err != nil {
			return nil, all, err
		}
		switch term.Nulls {
		case token.Nullable:
			all[page.Null] = append(all[page.Null], flags[page.Null])
		case token.Filled: // a NULL's cell is 0
			fills := slices.Repeat([]uint64{term.Fill}, t.rows)
			t.p.Keep(flags[page.Null], [][]uint64{fills}, []int{fillWidth})
			for i, fill := range fills {
				shares[i] += fill
			}
		}
		if term.Rising {
			all[page.Plus] = append(all[page.Plus], flags[page.Plus])
			all[page.Minus] = append(all[page.Minus], flags[page.Minus])
		}
		if term.Falling {
			all[page.Plus] = append(all[page.Plus], flags[page.Minus])
			all[page.Minus] = append(all[page.Minus], flags[page.Plus])
		}
	}
	err = t.addPieces(shares, &all, sum.Pieces, fillWidth)
	return shares, all, err
}
