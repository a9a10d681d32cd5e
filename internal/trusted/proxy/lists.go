package proxy

import (
	"context"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/vault"
)

// A scan is as quick as sorted lists on fewer rows, and with more terms the lists
// mostly run out.
const minAutoRows, maxAutoLists = 1 << 16, 6

// listsFor returns how a ranking would use sorted lists, or nil if it is to scan.
func (r *read) listsFor(access *plan.Access, ranking *plan.Ranking) (*plan.Threshold, error) {
	t, err := ranking.Threshold(access.Join)
	forced := r.method == "threshold"
	switch {
	case forced && access.Ordered && err != nil:
		return nil, cannotApply(r.method, err)
	case err != nil || len(t.Lists)*plan.Padded(ranking.Rows) > t.Source.Entries(token.Levels-1):
	case forced || r.method == "auto" && len(t.Lists) <= maxAutoLists && t.Source.Listed() >= max(minAutoRows, 512*int(ranking.Rows)):
		return t, nil
	}
	return nil, nil
}

// rankByLists tries the threshold method. It returns nil if the tables must be
// scanned after all, as when the lists run out.
func (j *job) rankByLists(ctx context.Context, r *read, access *plan.Access, ranking *plan.Ranking) ([][]vault.Row, error) {
	t, err := r.listsFor(access, ranking)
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
		lists := j.vault.Lists(t.Source.Snapshot, t.Lists)
		lists.Level = a.level
		rows, result, err := j.gather(ctx, r, access, t.Token(lists, a.k))
		if err != nil {
			return nil, err
		}
		if certain := t.Certain(rows, a.k, result.Level); certain >= ranking.Rows {
			if ranking.Provisional {
				r.certain = certain
			}
			return rows, nil
		}
		if r.retries++; result.Level == token.Levels {
			break
		}
	}
	r.ranOut = true
	return nil, nil
}
