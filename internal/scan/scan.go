// Package scan is the oblivious scan: S1 and S2 select a token's first k′ rows,
// or count those that pass its filter, by looking at every row in the same way.
//
// Both run the same code, each with its own token and pages. Each learns the
// token. S1 also learns the set of winners, but not their order, nor which of
// them pass the filter; S2 learns nothing.
package scan

import (
	"fmt"

	"blindrank/internal/mpc"
	"blindrank/internal/page"
	"blindrank/internal/token"
)

// Pages calls visit with a server's page of that name in each of the token's
// runs, in any order. A page is valid only during the call.
type Pages func(name token.Page, visit func(run int, p page.Page)) error

// A Table is one server's share of a token's rows, with the runs laid end to end.
type Table struct {
	p      *mpc.Party
	token  *token.Token
	pages  Pages
	rows   int
	starts []int // of the runs
}

// Open prepares a token's rows for a computation.
func Open(p *mpc.Party, t *token.Token, pages Pages) (*Table, error) {
	table := &Table{p: p, token: t, pages: pages}
	for _, run := range t.Runs {
		table.starts, table.rows = append(table.starts, table.rows), table.rows+run.Rows
	}
	if table.rows > mpc.MaxRows {
		return nil, fmt.Errorf("a scan reads at most %d rows, not %d", mpc.MaxRows, table.rows)
	}
	return table, nil
}

// A Result is what S1 gets from a scan.
type Result struct {
	Winners mpc.Bits
	Count   uint32 // plus S2's pad
}

// Run plays one server's part in a token.
func Run(p *mpc.Party, t *token.Token, pages Pages) (result Result, err error) {
	table, err := Open(p, t, pages)
	if err != nil {
		return result, err
	}
	passing, err := table.Passing()
	if err != nil {
		return result, err
	}
	if t.K == 0 {
		result.Count, err = p.OpenCountToS1(p.Tally(nil, passing, nil) + mpc.Count(t.Pad))
		return result, err
	}
	selection := p.Select(table.rows, t.K)
	if len(t.Filter.Steps) > 0 {
		// Rows that fail make up the number, so S1 cannot tell how many pass.
		selection.Prefer([]mpc.Bits{passing})
	}
	for _, key := range t.Keys {
		sum, err := table.Sum(key.Sum)
		if err != nil {
			return result, err
		}
		prefer(p, selection, key, sum)
	}
	result.Winners, err = p.OpenToS1(selection.Winners())
	return result, err
}

// prefer orders by one key: NULL, then NaN, +∞, the finite sums and −∞.
func prefer(p *mpc.Party, s *mpc.Selection, key token.Key, sum *Sum) {
	planes := p.ToBits(sum.Shares, key.Width)
	rest := planes
	if sum.Plus != nil {
		sum.Minus.Xor(sum.Plus) // now marks either infinity, the lesser on each side of Plus
		rest = append([]mpc.Bits{sum.Plus, sum.Minus}, planes...)
	}
	if sum.Null != nil {
		s.PreferClass(sum.Null, key.NullsFirst, rest)
	}
	if sum.Plus != nil {
		s.PreferClass(sum.Plus, !key.Ascending, planes)
		s.PreferClass(sum.Minus, key.Ascending, planes)
	}
	s.Prefer(planes)
}
