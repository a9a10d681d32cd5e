package fetch

import (
	"context"
	"fmt"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/vault"
)

// rankJoin returns rows of each table of a join that include those of a ranking's first.
// If it gives up, it gives the access an obstacle.
func (r *Read) rankJoin(ctx context.Context, access *plan.Access, ranking *plan.Ranking) ([]vault.Stream, error) {
	largest := access.Largest()
	k := plan.Padded(ranking.Rows)
	growth := 2 // the first retry is often enough
	for {
		if min(k, largest) <= maxHeld {
			rows, err := r.joinOnServers(ctx, access, ranking, k)
			if err != nil {
				return nil, err
			}
			sure := k >= largest || ranking.Exact() && !ranking.Provisional
			if sure || r.suffice(access, ranking, rows, k) {
				return allHeld(rows), nil
			}
			r.Retries++
		}
		next := k * growth
		if !ranking.Provisional && (next > maxHeld || next > smallK && next > largest/4) {
			access.Obstacle = fmt.Errorf("over %d rows are wanted, or tie in the keys that the servers can rank by", min(k, maxHeld))
			return nil, nil
		}
		k, growth = next, 4
	}
}

// joinOnServers returns each table's part in the first k rows of a join.
func (r *Read) joinOnServers(ctx context.Context, access *plan.Access, ranking *plan.Ranking, k int) ([][]vault.Row, error) {
	t := access.Token(ranking.Filter, ranking.Keys, k)
	tables, err := r.admit(access, t)
	if err != nil {
		return nil, err
	}
	rows := make([][]vault.Row, len(tables))
	result, err := r.tx.Vault.Top(ctx, tables, t, func(table int, row vault.Row) error {
		r.Fetched++
		rows[table] = append(rows[table], row.Clone())
		return nil
	})
	r.spend(result.Cost)
	return rows, err
}
