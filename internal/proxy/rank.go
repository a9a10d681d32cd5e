package proxy

import (
	"context"
	"fmt"

	"blindrank/internal/plan"
	"blindrank/internal/schema"
	"blindrank/internal/token"
	"blindrank/internal/vault"
)

const (
	// A ranking whose winners do not suffice is tried again with more, until that
	// is no better than reading the table: past smallK rows, and a quarter of it.
	smallK = 4096
	// Winners are held in memory while they are checked, up to this many.
	maxHeld = 1 << 17
)

func held(rows []schema.Row) rowSource {
	return rowSource{len(rows), func(visit vault.Visitor) (err error) {
		for i := 0; i < len(rows) && err == nil; i++ {
			err = visit(rows[i])
		}
		return err
	}}
}

// scan runs a token, and returns its count if it has one.
func (j *job) scan(ctx context.Context, r *read, source *plan.Source, t *token.Token, visit vault.Visitor) (int64, error) {
	cost, err := j.vault.Scan(ctx, source.Snapshot, t, visit)
	r.fetched += min(t.K, source.Rows)
	r.cost.Depth = max(r.cost.Depth, cost.Depth)
	r.cost.ANDs, r.cost.Rounds, r.cost.Bytes = r.cost.ANDs+cost.ANDs, r.cost.Rounds+cost.Rounds, r.cost.Bytes+cost.Bytes
	return cost.Count, err
}

// rank returns rows that include a ranking's first. If it gives up, it gives the
// access an obstacle.
func (j *job) rank(ctx context.Context, r *read, access *plan.Access, ranking *plan.Ranking) (rowSource, error) {
	source := access.Source
	for k, growth := plan.Padded(ranking.Rows), 2; ; k, growth = k*growth, 4 {
		t, all := source.Token(ranking.Filter, ranking.Keys, k), k >= source.Rows
		if all || ranking.Exact() && !ranking.Provisional { // nothing to check, so stream them
			r.complete = r.complete || ranking.Provisional
			return rowSource{min(k, source.Rows), func(visit vault.Visitor) error {
				_, err := j.scan(ctx, r, source, t, visit)
				return err
			}}, nil
		}
		if k <= maxHeld {
			var rows []schema.Row
			check := ranking.Check()
			if _, err := j.scan(ctx, r, source, t, func(row schema.Row) error {
				rows = append(rows, row.Clone())
				check.Add(row)
				return nil
			}); err != nil {
				return rowSource{}, err
			}
			if certain := check.Certain(); certain >= ranking.Rows || check.Exhausted() {
				if ranking.Provisional {
					r.certain, r.complete = certain, check.Exhausted()
				}
				return held(rows), nil
			}
			r.retries++
		}
		if next := k * growth; !ranking.Provisional && (next > maxHeld || next > smallK && next > source.Rows/4) {
			access.Obstacle = fmt.Errorf("over %d rows tie, or nearly, in the keys that the servers can rank by", min(k, maxHeld))
			return rowSource{}, nil
		}
	}
}
