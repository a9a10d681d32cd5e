package fetch

import (
	"cmp"
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// tallies has the servers count the rows that pass each Count's filter, and add up their sums,
// all in one round trip.
func (r *Read) tallies(ctx context.Context, access *plan.Access) (map[*plan.Count]plan.Tally, error) {
	tallies := map[*plan.Count]plan.Tally{}
	answers := map[*plan.Count]func() ([]uint64, enginewire.Cost, error){}
	for _, count := range access.Counts {
		if count.Filter == nil && count.Report == nil && len(access.Sources) == 1 {
			tallies[count] = plan.Tally{Rows: int64(access.Sources[0].Rows)}
			continue
		}
		t := access.TotalToken(count)
		tables, err := r.admit(access, t) // which refuses all of them or none
		if err != nil {
			return nil, err
		}
		answers[count], err = r.tx.Vault.AskTotals(tables, t)
		if err != nil {
			return nil, cmp.Or(r.tx.Vault.Await(ctx), err) // none may stay queued
		}
	}
	if len(answers) == 0 {
		return tallies, nil
	}
	if err := r.tx.Vault.Await(ctx); err != nil {
		return nil, err
	}
	for count, answer := range answers {
		totals, cost, err := answer()
		if err != nil {
			return nil, err
		}
		r.spend(cost)
		tallies[count] = plan.Tally{Rows: int64(totals[0]), Sums: totals[1:]}
	}
	return tallies, nil
}

// totals returns the edits that put the servers' counts and sums into the statement.
func (r *Read) totals(ctx context.Context, access *plan.Access) (edits []query.Edit, err error) {
	tallies, err := r.tallies(ctx, access)
	if err != nil {
		return nil, err
	}
	for count, tally := range tallies {
		tally.Rows = max(0, tally.Rows-access.Uncounted)
		tallies[count] = tally
	}
	for _, total := range access.Totals {
		// The call stays, to keep the query an aggregate, and the column's name and type.
		edits = append(edits,
			query.Insert(total.Call.Start, " (CASE WHEN true THEN "+total.SQL(tallies)+" ELSE "),
			query.Insert(total.Call.End, " END) "))
	}
	return edits, nil
}
