package proxy

import (
	"context"
	"fmt"

	"blindrank/internal/join"
	"blindrank/internal/plan"
	"blindrank/internal/s1"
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

func held(rows []vault.Row) rowSource {
	return rowSource{len(rows), func(visit vault.Visitor) (err error) {
		for i := 0; i < len(rows) && err == nil; i++ {
			err = visit(rows[i])
		}
		return err
	}}
}

func (s rowSource) then(next rowSource) rowSource {
	return rowSource{s.rows + next.rows, func(visit vault.Visitor) error {
		if err := s.each(visit); err != nil {
			return err
		}
		return next.each(visit)
	}}
}

// scan runs a token, and returns its count if it has one.
func (j *job) scan(ctx context.Context, r *read, access *plan.Access, t *token.Token, visit func(int, vault.Row) error) (_ int64, err error) {
	if t.MaxRows, err = parseRows("max_join_rows", j.inspection.MaxJoinRows); err != nil {
		return 0, err
	}
	if len(access.Sources) > 1 && access.Largest() > t.MaxRows {
		return 0, join.ErrTooLarge
	}
	var tables []*vault.Snapshot
	for _, source := range access.Sources {
		tables = append(tables, source.Snapshot)
		r.fetched += min(t.K, source.Rows)
	}
	cost, err := j.vault.Scan(ctx, tables, t, visit)
	r.spend(cost)
	return cost.Count, err
}

func (r *read) spend(cost s1.Cost) {
	r.cost.Depth = max(r.cost.Depth, cost.Depth)
	r.cost.ANDs, r.cost.Rounds, r.cost.Bytes = r.cost.ANDs+cost.ANDs, r.cost.Rounds+cost.Rounds, r.cost.Bytes+cost.Bytes
}

// rank returns rows of each table that include those of a ranking's first. If it
// gives up, it gives the access an obstacle.
func (j *job) rank(ctx context.Context, r *read, access *plan.Access, ranking *plan.Ranking) (winners []rowSource, err error) {
	largest := access.Largest()
	for k, growth := plan.Padded(ranking.Rows), 2; ; k, growth = k*growth, 4 {
		t := access.Token(ranking.Filter, ranking.Keys, k)
		sure := k >= largest || ranking.Exact() && !ranking.Provisional
		if sure && len(access.Sources) == 1 { // nothing to check, so stream them
			r.complete = r.complete || ranking.Provisional
			return []rowSource{{min(k, largest), func(visit vault.Visitor) error {
				_, err := j.scan(ctx, r, access, t, func(_ int, row vault.Row) error { return visit(row) })
				return err
			}}}, nil
		}
		if min(k, largest) <= maxHeld {
			rows := make([][]vault.Row, len(access.Sources))
			if _, err := j.scan(ctx, r, access, t, func(table int, row vault.Row) error {
				rows[table] = append(rows[table], row.Clone())
				return nil
			}); err != nil {
				return nil, err
			}
			if sure || r.suffice(access, ranking, rows, k) {
				for _, table := range rows {
					winners = append(winners, held(table))
				}
				return winners, nil
			}
			r.retries++
		}
		if next := k * growth; !ranking.Provisional && (next > maxHeld || next > smallK && next > largest/4) {
			access.Obstacle = fmt.Errorf("over %d rows are wanted, or tie in the keys that the servers can rank by", min(k, maxHeld))
			return nil, nil
		}
	}
}

func (r *read) suffice(access *plan.Access, ranking *plan.Ranking, rows [][]vault.Row, k int) bool {
	certain, all := ranking.Certain(access.Join, rows, k)
	if ranking.Provisional {
		r.certain, r.complete = certain, all
	}
	return all || certain >= ranking.Rows
}
