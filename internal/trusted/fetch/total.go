package fetch

import (
	"context"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// tally has the servers count the rows that pass a filter, and add up their sums.
func (r *Read) tally(ctx context.Context, access *plan.Access, count *plan.Count) (plan.Tally, error) {
	if count.Filter == nil && count.Report == nil && len(access.Sources) == 1 {
		return plan.Tally{Rows: int64(access.Sources[0].Rows)}, nil
	}
	t := access.TotalToken(count)
	tables, err := r.admit(access, t)
	if err != nil {
		return plan.Tally{}, err
	}
	rows, sums, cost, err := r.tx.Vault.Totals(ctx, tables, t)
	r.spend(cost)
	return plan.Tally{Rows: rows, Sums: sums}, err
}

// totals returns the edits that put the servers' counts and sums into the statement.
func (r *Read) totals(ctx context.Context, access *plan.Access) (edits []query.Edit, err error) {
	tallies := map[*plan.Count]plan.Tally{}
	for _, count := range access.Counts {
		tally, err := r.tally(ctx, access, count)
		if err != nil {
			return nil, err
		}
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
