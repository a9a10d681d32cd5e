package fetch

import (
	"errors"
	"slices"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/queue"
)

// This file has what SKIP LOCKED needs of a read.

func (r *Read) accessOf(relation int) *plan.Access {
	i := slices.IndexFunc(r.Accesses, func(a *plan.Access) bool { return slices.Contains(a.Relations, relation) })
	return r.Accesses[i]
}

// applyPicks fetches nothing for a target that a locking subquery limits.
func (r *Read) applyPicks() {
	r.Picks = nil
	for _, pick := range queue.Find(r.Bound) {
		if target := r.accessOf(pick.Target); target.Obstacle != nil {
			target.Obstacle, target.Index, target.Selection = nil, nil, nil
			target.Lookups = []plan.Lookup{}
			r.Picks = append(r.Picks, pick)
		}
	}
}

// Spares reports whether the rows fetched for a relation are still enough without that many of them.
func (r *Read) Spares(relation, rows int) bool {
	access := r.accessOf(relation)
	if access.Indexed() {
		return !access.Index.Limited || int64(rows) <= r.spare[access]
	}
	if access.Obstacle != nil || access.Rankings == nil {
		return true
	}
	return appearsOnce(access, relation) && int64(rows) <= r.spare[access]
}

// ExpectSkips is called before Fetch, for a relation of which the caller will pass
// over some rows.
func (r *Read) ExpectSkips(relation, rows int) {
	if access := r.accessOf(relation); access.Obstacle == nil && !appearsOnce(access, relation) {
		*access = plan.Access{Join: access.Join, Relations: access.Relations, Obstacle: errors.New("a locked row may be in any number of the join's rows")}
	}
	r.Skipped = max(r.Skipped, rows)
}

// appearsOnce reports whether each row of a relation is in at most one row of its join.
func appearsOnce(access *plan.Access, relation int) bool {
	return len(access.Sources) == 1 || access.Once(access.Sources[slices.Index(access.Relations, relation)])
}
