package vault

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
)

// split returns a snapshot of each run.
func (s *Snapshot) split() (runs []*Snapshot) {
	dead, start := s.Dead, 0
	for _, run := range s.Runs {
		var own enginewire.Lanes
		for ; len(dead) > 0 && dead[0] < start+run.Rows; dead = dead[1:] {
			own = append(own, dead[0]-start)
		}
		one := &Snapshot{Table: s.Table, ID: s.ID}
		one.add(run, own)
		runs, start = append(runs, one), start+run.Rows
	}
	return runs
}

// Batches splits a snapshot into parts whose rows each fit one run.
func (s *Snapshot) Batches() []*Snapshot { return s.group(s.split()) }

func (s *Snapshot) group(runs []*Snapshot) (groups []*Snapshot) {
	for _, run := range runs {
		if len(groups) == 0 || groups[len(groups)-1].Rows+run.Rows > maxRunRows {
			groups = append(groups, &Snapshot{Table: s.Table, ID: s.ID})
		}
		groups[len(groups)-1].add(run.Runs[0], run.Dead)
	}
	return groups
}

// mergeable picks the runs worth rewriting, in groups that each fit one run:
// those that are a quarter dead, and the smallest as long as each is no more than
// four times those before it and has no sorted lists. So a row is rewritten a logarithmic number of times.
func (s *Snapshot) mergeable() []*Snapshot {
	runs := s.split()
	slices.SortStableFunc(runs, func(a, b *Snapshot) int { return cmp.Compare(a.Rows, b.Rows) })
	const slack = 256
	smaller := 0
	var picked []*Snapshot
	for _, run := range runs {
		listed := slices.ContainsFunc(s.Segments, func(segment *Segment) bool { return slices.Contains(segment.Runs, run.Runs[0].ID) })
		if (listed || run.Rows > 4*smaller+slack || run.Rows > maxRunRows/2) && 4*len(run.Dead) < run.lanes {
			continue
		}
		smaller, picked = smaller+run.Rows, append(picked, run)
	}
	return slices.DeleteFunc(s.group(picked), func(g *Snapshot) bool { return len(g.Runs) == 1 && len(g.Dead) == 0 })
}

// Compact gives a table's small and sparse runs new pages, in the open
// transaction. Rows keep their handles, so it conflicts with no writer.
func (v *Vault) Compact(ctx context.Context, s *Snapshot) error {
	for _, group := range s.mergeable() {
		pages := v.newPages(s.Table, group.Rows)
		var request enginewire.Merge
		err := v.ReadAll(ctx, group, func(row Row) error {
			pages.put(len(request.Handles), row.Values)
			request.Handles = append(request.Handles, row.Handle)
			return nil
		})
		if err != nil {
			return err
		}
		for _, run := range group.Runs {
			request.Replaces = append(request.Replaces, run.ID)
		}
		request.Header, request.Pages = pages.finish()
		if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindMerge, Request: &request}); err != nil {
			return err
		}
	}
	return nil
}

// Purge frees what Compact replaced. No statement may still be reading it.
func (v *Vault) Purge(ctx context.Context, t *schema.Table) error {
	id := v.Keys.RelationID(t.Number)
	return v.Atomically(ctx, func() error { return v.Do(ctx, engineclient.Call{Kind: enginewire.KindPurge, Request: &id}) })
}
