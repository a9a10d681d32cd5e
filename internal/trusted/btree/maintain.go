package btree

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

const (
	// MinRows is the fewest loose rows that are worth a piece.
	MinRows = 256
	// maxLanes bounds what the sidecar sorts at once.
	maxLanes = 1 << 22
)

// A job is a piece to be built.
type job struct {
	tree *schema.Tree
	runs *vault.Snapshot
}

// Maintain drops a table's pieces that are of little use, and builds some for its loose
// rows, in the vault's open transaction. It needs a superuser's session of the sidecar,
// in a transaction that has locked the table.
func Maintain(ctx context.Context, v *vault.Vault, admin *sidecar.Conn, s *vault.Snapshot) error {
	stale, jobs := survey(s)
	if err := v.Retire(ctx, s.ID, stale); err != nil {
		return err
	}
	for _, j := range jobs {
		if err := j.build(ctx, v, admin); err != nil {
			return err
		}
	}
	return nil
}

// Due reports whether Maintain has anything to do.
func Due(s *vault.Snapshot) bool {
	stale, jobs := survey(s)
	return len(stale)+len(jobs) > 0
}

// survey returns the pieces that Maintain drops, and those that it builds.
func survey(s *vault.Snapshot) (stale enginewire.IDs, jobs []job) {
	keeps, seen := map[token.ID]bool{}, map[token.ID]bool{}
	for _, tree := range Trees(s.Table) {
		id := digest(s.Table, tree)
		if seen[id] {
			continue
		}
		seen[id] = true
		kept, loose := reckon(s, tree)
		for _, p := range kept {
			keeps[p.ID] = true
		}
		for _, runs := range groups(loose) {
			jobs = append(jobs, job{tree, runs})
		}
	}
	for _, p := range s.Pieces {
		if !keeps[p.ID] {
			stale = append(stale, p.ID)
		}
	}
	// S1 sees the order of the work, which must not be that of the indexes.
	slices.SortStableFunc(jobs, func(a, b job) int {
		return cmp.Compare(digest(s.Table, a.tree).String(), digest(s.Table, b.tree).String())
	})
	return stale, jobs
}

// reckon returns the pieces of a tree that are worth keeping, and the runs that those leave loose.
//
// A piece goes once it has lost half of its rows. One with at most twice as many as are
// loose is built again with them, so there are few pieces, and each row is sorted a
// logarithmic number of times.
func reckon(s *vault.Snapshot, tree *schema.Tree) (kept []*piece, loose *vault.Snapshot) {
	pieces, covering := cover(s, tree)
	live, looseRows := map[*piece]int{}, s.Rows
	for _, p := range pieces {
		live[p] = s.Only(func(run token.Run) bool { return covering[run.ID] == p }).Rows
		if 2*live[p] > p.Rows {
			kept = append(kept, p)
			looseRows -= live[p]
		}
	}
	slices.SortFunc(kept, func(a, b *piece) int { return live[a] - live[b] })
	for looseRows >= MinRows && len(kept) > 0 && live[kept[0]] <= 2*looseRows && live[kept[0]]+looseRows <= maxLanes {
		looseRows += live[kept[0]]
		kept = kept[1:]
	}
	return kept, s.Only(func(run token.Run) bool { return !slices.Contains(kept, covering[run.ID]) })
}

// groups deals loose runs to pieces, unless they have too few rows.
func groups(loose *vault.Snapshot) (all []*vault.Snapshot) {
	if loose.Rows < MinRows {
		return nil
	}
	numbers, number, lanes := map[token.ID]int{}, 0, 0
	for _, run := range loose.Runs {
		if lanes+run.Rows > maxLanes {
			number, lanes = number+1, 0
		}
		numbers[run.ID] = number
		lanes += run.Rows
	}
	for n := range number + 1 {
		all = append(all, loose.Only(func(run token.Run) bool { return numbers[run.ID] == n }))
	}
	return all
}
