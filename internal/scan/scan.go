// Package scan is the oblivious scan: S1 and S2 select a token's first k′ rows
// by looking at every row in the same way.
//
// Both run [TopK], each with its own token and pages. Each learns the token.
// S1 also learns the set of winners, but not their order; S2 learns nothing.
package scan

import (
	"fmt"

	"blindrank/internal/mpc"
	"blindrank/internal/page"
	"blindrank/internal/token"
)

// Pages calls visit with a server's page of the column in each of the token's
// runs, in any order. A page is valid only during the call.
type Pages func(column token.ID, visit func(run int, p page.Page)) error

// TopK returns, to S1, the winners among the rows of all runs laid end to end.
func TopK(p *mpc.Party, t *token.Token, pages Pages) (mpc.Bits, error) {
	rows := t.Rows()
	if rows > mpc.MaxRows {
		return nil, fmt.Errorf("a scan ranks at most %d rows, not %d", mpc.MaxRows, rows)
	}
	selection := p.Select(rows, t.K)
	for _, key := range t.Keys {
		scores, nulls, err := weigh(t, key, pages)
		if err != nil {
			return nil, err
		}
		planes := p.ToBits(scores, key.Width)
		if len(nulls) == 0 {
			selection.Prefer(planes)
			continue
		}
		for _, other := range nulls[1:] {
			p.Or(nulls[0], other)
		}
		selection.PreferNullable(planes, nulls[0], key.NullsFirst)
	}
	return p.OpenToS1(selection.Winners())
}

// weigh returns shares of every row's score, and of the NULL flags of the key's
// nullable columns. Shares are linear, so it needs no messages.
func weigh(t *token.Token, key token.Key, pages Pages) (scores []uint64, nulls []mpc.Bits, err error) {
	starts := make([]int, len(t.Runs))
	rows := 0
	for i, run := range t.Runs {
		starts[i], rows = rows, rows+run.Rows
	}
	scores = make([]uint64, rows)
	for i := range scores {
		scores[i] = key.Offset
	}
	for _, term := range key.Terms {
		if term.Nullable {
			nulls = append(nulls, mpc.NewBits(rows))
		}
		err := pages(term.Column, func(run int, p page.Page) {
			sums := scores[starts[run]:][:p.Rows]
			for i := range sums {
				sums[i] += uint64(term.Weight) * p.Cell(i)
			}
			if term.Nullable {
				nulls[len(nulls)-1].Insert(starts[run], p.Nulls(), p.Rows)
			}
		})
		if err != nil {
			return nil, nil, err
		}
	}
	return scores, nulls, nil
}
