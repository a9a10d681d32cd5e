package fetch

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

func allHeld(tables [][]vault.Row) (streams []vault.Stream) {
	for _, rows := range tables {
		streams = append(streams, vault.Held(rows))
	}
	return streams
}

// admit holds a token to blindrank.max_join_rows, and returns its tables.
func (r *Read) admit(access *plan.Access, t *token.Token) (tables []*vault.Snapshot, err error) {
	if t.MaxRows, err = r.tx.Inspection.ParseMaxJoinRows(); err != nil {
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

// top runs a token.Top, and returns the level at which any lists halted.
func (r *Read) top(ctx context.Context, access *plan.Access, t *token.Token, visit func(table int, row vault.Row) error) (level int, err error) {
	tables, err := r.admit(access, t)
	if err != nil {
		return 0, err
	}
	result, err := r.tx.Vault.Top(ctx, tables, t, func(table int, row vault.Row) error {
		r.Fetched++
		return visit(table, row)
	})
	r.spend(result.Cost)
	return result.Level, err
}

// gather is top, with each table's winners held in memory.
func (r *Read) gather(ctx context.Context, access *plan.Access, t *token.Token) (rows [][]vault.Row, level int, err error) {
	rows = make([][]vault.Row, len(access.Sources))
	level, err = r.top(ctx, access, t, func(table int, row vault.Row) error {
		rows[table] = append(rows[table], row.Clone())
		return nil
	})
	return rows, level, err
}

func (r *Read) spend(cost enginewire.Cost) {
	r.Cost.Depth = max(r.Cost.Depth, cost.Depth)
	r.Cost.ANDs += cost.ANDs
	r.Cost.Rounds += cost.Rounds
	r.Cost.Bytes += cost.Bytes
}

// rank returns rows of each table that include those of a ranking's first. If it
// gives up, it gives the access an obstacle.
func (r *Read) rank(ctx context.Context, access *plan.Access, ranking *plan.Ranking) ([]vault.Stream, error) {
	if rows, err := r.rankByLists(ctx, access, ranking); err != nil || rows != nil {
		return allHeld(rows), err
	}
	largest := access.Largest()
	k := plan.Padded(ranking.Rows)
	growth := 2 // the first retry is often enough
	for {
		t := access.Token(ranking.Filter, ranking.Keys, k)
		sure := k >= largest || ranking.Exact() && !ranking.Provisional
		if sure && len(access.Sources) == 1 {
			r.Complete = r.Complete || ranking.Provisional
			r.spare[access] += int64(k) - ranking.Rows
			return []vault.Stream{r.stream(ctx, access, t)}, nil
		}
		if min(k, largest) <= maxHeld {
			rows, _, err := r.gather(ctx, access, t)
			if err != nil {
				return nil, err
			}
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

// stream returns the winners of one table, which need no check and so no holding.
func (r *Read) stream(ctx context.Context, access *plan.Access, t *token.Token) vault.Stream {
	return vault.Stream{Rows: min(t.K, access.Largest()), Each: func(visit vault.Visitor) error {
		_, err := r.top(ctx, access, t, func(_ int, row vault.Row) error { return visit(row) })
		return err
	}}
}

// suffice reports whether k winners are sure to include a ranking's first rows.
func (r *Read) suffice(access *plan.Access, ranking *plan.Ranking, rows [][]vault.Row, k int) bool {
	certain, all := ranking.Certain(access.Join, rows, k)
	if ranking.Provisional {
		r.Certain, r.Complete = certain, all
	}
	r.spare[access] = int64(r.Skipped) + max(0, certain-ranking.Rows)
	return all || certain >= ranking.Rows
}
