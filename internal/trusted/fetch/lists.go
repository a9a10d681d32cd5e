package fetch

import (
	"context"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/compact"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/vault"
)

// With more terms than this the lists mostly run out.
const maxAutoLists = 6

// Lists returns how a ranking would use sorted lists, or nil if it is to scan.
func (r *Read) Lists(access *plan.Access, ranking *plan.Ranking) (*plan.Threshold, error) {
	forced := r.Method == "threshold"
	t, unfit := ranking.Threshold(access.Join)
	if unfit != nil && forced && access.Ordered {
		return nil, cannotApply(r.Method, unfit)
	}
	if unfit != nil || len(t.Lists)*plan.Padded(ranking.Rows) > t.Source.Entries(token.Levels-1) {
		return nil, nil
	}
	worthwhile := len(t.Lists) <= maxAutoLists && t.Source.Listed() >= max(compact.AutoListRows, 512*int(ranking.Rows))
	if forced || r.Method == "auto" && worthwhile {
		return t, nil
	}
	return nil, nil
}

// rankByLists tries the threshold method. It returns nil if the tables must be
// scanned after all, as when the lists run out.
func (r *Read) rankByLists(ctx context.Context, access *plan.Access, ranking *plan.Ranking) ([][]vault.Row, error) {
	t, err := r.Lists(access, ranking)
	if t == nil {
		return nil, err
	}
	type attempt struct{ k, level int }
	k := plan.Padded(ranking.Rows)
	attempts := []attempt{{k: k}, {k: 2 * k}} // the servers find the level
	if len(access.Sources) > 1 {
		attempts = nil
		for _, level := range t.JoinLevels(k) {
			attempts = append(attempts, attempt{k, level})
		}
	}
	for _, a := range attempts {
		lists := r.tx.Vault.Lists(t.Source.Snapshot, t.Lists)
		lists.Level = a.level
		rows, level, err := r.gather(ctx, access, t.Token(lists, a.k))
		if err != nil {
			return nil, err
		}
		if certain := t.Certain(rows, a.k, level); certain >= ranking.Rows {
			if ranking.Provisional {
				r.Certain = certain
			}
			r.spare[access] += certain - ranking.Rows
			return rows, nil
		}
		r.Retries++
		if level == token.Levels {
			break
		}
	}
	r.RanOut = true
	return nil, nil
}
