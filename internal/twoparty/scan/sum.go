package scan

import (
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
	out := &Sum{Shares: make([]uint64, t.rows)}
	for i := range out.Shares {
		out.Shares[i] = sum.Offset
	}
	var nulls, pluses, minuses []mpc.Bits
	for _, term := range sum.Terms {
		flags, err := t.Add(out.Shares, term, min(sum.Width+1, 64)) // a comparison needs a sign bit
		if err != nil {
			return nil, err
		}
		switch term.Nulls {
		case token.Nullable:
			nulls = append(nulls, flags[page.Null])
		case token.Filled: // a NULL's cell is 0
			t.p.AddWhere(out.Shares, flags[page.Null], term.Fill)
		}
		if term.Rising {
			pluses = append(pluses, flags[page.Plus])
			minuses = append(minuses, flags[page.Minus])
		}
		if term.Falling {
			pluses = append(pluses, flags[page.Minus])
			minuses = append(minuses, flags[page.Plus])
		}
	}
	if nulls != nil {
		out.Null = t.p.Any(nulls...)
	}
	if pluses != nil {
		out.Plus = t.p.Any(pluses...)
		out.Minus = t.p.Any(minuses...)
	}
	return out, nil
}
