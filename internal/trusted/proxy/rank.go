package proxy

import (
	"context"
	"fmt"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/join"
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

func allHeld(tables [][]vault.Row) (sources []rowSource) {
	for _, rows := range tables {
		sources = append(sources, held(rows))
	}
	return sources
}

func (s rowSource) then(next rowSource) rowSource {
	return rowSource{s.rows + next.rows, func(visit vault.Visitor) error {
		if err := s.each(visit); err != nil {
			return err
		}
		return next.each(visit)
	}}
}

// admit holds a token to blindrank.max_join_rows, and returns its tables.
func (j *job) admit(access *plan.Access, t *token.Token) (tables []*vault.Snapshot, err error) {
	if t.MaxRows, err = parseRows("max_join_rows", j.inspection.MaxJoinRows); err != nil {
		return nil, err
	}
	if len(access.Sources) > 1 && access.Largest() > t.MaxRows {
		return nil, join.ErrTooLarge
	}
	for _, source := range access.Sources {
		tables = append(tables, source.Snapshot)
	}
	return tables, nil
}

// scan runs a token.Top.
func (j *job) scan(ctx context.Context, r *read, access *plan.Access, t *token.Token, visit func(int, vault.Row) error) (enginewire.Winners, error) {
	tables, err := j.admit(access, t)
	if err != nil {
		return enginewire.Winners{}, err
	}
	result, err := j.vault.Top(ctx, tables, t, func(table int, row vault.Row) error {
		r.fetched++
		return visit(table, row)
	})
	r.spend(result.Cost)
	return result, err
}

// count runs a token.Count.
func (j *job) count(ctx context.Context, r *read, access *plan.Access, t *token.Token) (int64, error) {
	tables, err := j.admit(access, t)
	if err != nil {
		return 0, err
	}
	n, cost, err := j.vault.Count(ctx, tables, t)
	r.spend(cost)
	return n, err
}

// gather runs a token, and returns each table's winners.
func (j *job) gather(ctx context.Context, r *read, access *plan.Access, t *token.Token) ([][]vault.Row, enginewire.Winners, error) {
	rows := make([][]vault.Row, len(access.Sources))
	cost, err := j.scan(ctx, r, access, t, func(table int, row vault.Row) error { return keep(&rows[table])(row) })
	return rows, cost, err
}

func (r *read) spend(cost enginewire.Cost) {
	r.cost.Depth = max(r.cost.Depth, cost.Depth)
	r.cost.ANDs, r.cost.Rounds, r.cost.Bytes = r.cost.ANDs+cost.ANDs, r.cost.Rounds+cost.Rounds, r.cost.Bytes+cost.Bytes
}

// rank returns rows of each table that include those of a ranking's first. If it
// gives up, it gives the access an obstacle.
func (j *job) rank(ctx context.Context, r *read, access *plan.Access, ranking *plan.Ranking) ([]rowSource, error) {
	if rows, err := j.rankByLists(ctx, r, access, ranking); err != nil || rows != nil {
		return allHeld(rows), err
	}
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
			rows, _, err := j.gather(ctx, r, access, t)
			if err != nil {
				return nil, err
			}
			if sure || r.suffice(access, ranking, rows, k) {
				return allHeld(rows), nil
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
