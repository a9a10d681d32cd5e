package fetch

import (
	"context"
	"fmt"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// count returns how many rows pass a filter.
func (r *Read) count(ctx context.Context, access *plan.Access, filter *plan.Filter) (int64, error) {
	if filter == nil && len(access.Sources) == 1 {
		return int64(access.Sources[0].Rows), nil
	}
	t := access.CountToken(filter)
	tables, err := r.admit(access, t)
	if err != nil {
		return 0, err
	}
	n, cost, err := r.tx.Vault.Count(ctx, tables, t)
	r.spend(cost)
	return n, err
}

// totals returns the edits that put the servers' counts into the statement.
func (r *Read) totals(ctx context.Context, access *plan.Access) (counts []query.Edit, err error) {
	for _, count := range access.Counts {
		n, err := r.count(ctx, access, count.Filter)
		if err != nil {
			return nil, err
		}
		// The call stays, to keep the query an aggregate and the column's name.
		counts = append(counts,
			query.Insert(count.Call.Start, fmt.Sprintf(" (CASE WHEN true THEN %d ELSE ", n)),
			query.Insert(count.Call.End, " END) "))
	}
	return counts, nil
}
