package fetch

import (
	"context"
	"errors"
	"fmt"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/sieve"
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

func (r *Read) spend(cost enginewire.Cost) {
	r.Cost.Depth = max(r.Cost.Depth, cost.Depth)
	r.Cost.ANDs += cost.ANDs
	r.Cost.Rounds += cost.Rounds
	r.Cost.Bytes += cost.Bytes
}

// rank returns rows of each table that include those of a ranking's first, in the order
// in which their ties fall. If it gives up, it gives the access an obstacle.
func (r *Read) rank(ctx context.Context, access *plan.Access, ranking *plan.Ranking) ([]vault.Stream, error) {
	if len(access.Sources) > 1 {
		return r.rankJoin(ctx, access, ranking)
	}
	source := access.Sources[0]
	k := plan.Padded(ranking.Rows)
	for {
		held := min(k, source.Rows) <= maxHeld
		sure := k >= source.Rows || ranking.Exact() && !ranking.Provisional
		if sure || held {
			lanes, err := r.winners(ctx, source, ranking, k)
			if errors.Is(err, sieve.ErrCrowded) {
				access.Obstacle = err
				return nil, nil
			}
			if err != nil {
				return nil, err
			}
			if sure {
				r.Complete = r.Complete || ranking.Provisional
				r.spare[access] += int64(k) - ranking.Rows
			}
			if !held {
				return []vault.Stream{r.stream(ctx, source, lanes, k)}, nil
			}
			rows, err := r.fetch(ctx, vault.Pick{Snapshot: source.Snapshot, Lanes: lanes, Count: k})
			if err != nil {
				return nil, err
			}
			if !ranking.Exact() {
				ranking.Sort(rows[0])
			}
			if sure || r.suffice(access, ranking, rows, k) {
				return allHeld(rows), nil
			}
			r.Retries++
		}
		k, access.Obstacle = deeper(ranking, k, source.Rows)
		if access.Obstacle != nil {
			return nil, nil
		}
	}
}

// deeper returns how many of so many rows to rank once k have not sufficed, or the obstacle to that.
func deeper(ranking *plan.Ranking, k, rows int) (int, error) {
	next := 4 * k
	if k == plan.Padded(ranking.Rows) { // the first retry is often enough
		next = 2 * k
	}
	if !ranking.Provisional && (next > maxHeld || next > smallK && next > rows/4) {
		return 0, fmt.Errorf("over %d rows are wanted, or tie in the keys that the servers can rank by", min(k, maxHeld))
	}
	return next, nil
}

// winners returns the lanes of a ranking's first k rows, as the servers order them.
func (r *Read) winners(ctx context.Context, source *plan.Source, ranking *plan.Ranking, k int) (lanes []int, err error) {
	if ranking.Filter == nil && len(ranking.Keys) == 0 { // any rows will do
		for n := range min(k, source.Rows) {
			lanes = append(lanes, source.LiveLane(n))
		}
		return lanes, nil
	}
	q := sieve.Query{Snapshot: source.Snapshot, Filter: ranking.Filter.Token(), Curves: ranking.Curves(), K: k, Lists: r.Lists(source, ranking)}
	for _, key := range ranking.Keys {
		q.Keys = append(q.Keys, key.Token())
	}
	entries, err := r.sift(ctx, sieve.Best, q)
	for _, entry := range entries {
		lanes = append(lanes, entry.Lane)
	}
	return lanes, err
}

// sift runs sieve.Best or sieve.All with the session's servers and budget, and reports its cost.
func (r *Read) sift(ctx context.Context, run func(context.Context, sieve.Query) (sieve.Result, error), q sieve.Query) (_ []sieve.Entry, err error) {
	q.Vault = r.tx.Vault
	q.Budget, err = r.tx.Inspection.ParseClientBudget()
	if err != nil {
		return nil, err
	}
	result, err := run(ctx, q)
	r.spend(result.Cost)
	r.Retries += result.Retries
	r.RanOut = r.RanOut || result.RanOut
	return result.Entries, err
}

// fetch gets some rows as blindrank.fetch says, and reports its cost.
func (r *Read) fetch(ctx context.Context, picks ...vault.Pick) ([][]vault.Row, error) {
	direct, err := r.tx.Inspection.ParseFetch()
	if err != nil {
		return nil, err
	}
	for i := range picks {
		picks[i].Count = min(picks[i].Count, picks[i].Snapshot.Rows)
		r.Fetched += picks[i].Count
	}
	rows, cost, err := r.tx.Vault.Fetch(ctx, picks, direct)
	r.spend(cost)
	return rows, err
}

// stream fetches more winners than can be held, a part at a time.
func (r *Read) stream(ctx context.Context, source *plan.Source, lanes []int, k int) vault.Stream {
	return vault.Stream{Rows: len(lanes), Each: func(visit vault.Visitor) error {
		for left := min(k, source.Rows); left > 0; left -= maxHeld {
			part := lanes[:min(maxHeld, len(lanes))]
			lanes = lanes[len(part):]
			rows, err := r.fetch(ctx, vault.Pick{Snapshot: source.Snapshot, Lanes: part, Count: min(maxHeld, left)})
			if err != nil {
				return err
			}
			if err := vault.Held(rows[0]).Each(visit); err != nil {
				return err
			}
		}
		return nil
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
