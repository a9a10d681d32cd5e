package vault

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

// split returns a snapshot of each run.
func (s *Snapshot) split() (runs []*Snapshot) {
	dead, start := s.Dead, 0
	for _, run := range s.Runs {
		var own enginewire.Lanes
		for ; len(dead) > 0 && dead[0] < start+run.Rows; dead = dead[1:] {
			own = append(own, dead[0]-start)
		}
		one := &Snapshot{Table: s.Table, ID: s.ID, merged: s.merged, headers: s.headers}
		one.add(run, own)
		runs = append(runs, one)
		start += run.Rows
	}
	return runs
}

// group gathers single runs, in order, into snapshots whose live rows fit one run.
func (s *Snapshot) group(runs []*Snapshot) (groups []*Snapshot) {
	for _, run := range runs {
		if len(groups) == 0 || groups[len(groups)-1].Rows+run.Rows > maxRunRows {
			groups = append(groups, &Snapshot{Table: s.Table, ID: s.ID, merged: s.merged, headers: s.headers})
		}
		groups[len(groups)-1].add(run.Runs[0], run.Dead)
	}
	return groups
}

// mergeable picks the runs worth rewriting, in groups that each fit one run.
//
// A run that is a quarter dead, or outdated, is always picked. Otherwise, going up from the
// smallest, a run is picked if it has at most about four times the rows picked so
// far. Its rows thus move to a run that is larger by a fixed part, and so each
// row is rewritten a logarithmic number of times.
func (s *Snapshot) mergeable() []*Snapshot {
	const tiny = 256 // rows that are cheap to rewrite in any case
	runs := s.split()
	slices.SortStableFunc(runs, func(a, b *Snapshot) int { return cmp.Compare(a.Rows, b.Rows) })
	var picked []*Snapshot
	pickedRows := 0
	for _, run := range runs {
		sparse := 4*len(run.Dead) >= run.lanes
		small := run.Rows <= 4*pickedRows+tiny && run.Rows <= maxRunRows/2
		// Rewriting a run makes its sorted lists stale.
		listed := slices.ContainsFunc(s.Segments, func(segment *Segment) bool { return slices.Contains(segment.Runs, run.Runs[0].ID) })
		if sparse || small && !listed || s.outdated(s.headers[run.Runs[0].ID]) {
			picked = append(picked, run)
			pickedRows += run.Rows
		}
	}
	unchanged := func(g *Snapshot) bool {
		return len(g.Runs) == 1 && len(g.Dead) == 0 && !s.outdated(s.headers[g.Runs[0].ID])
	}
	return slices.DeleteFunc(s.group(picked), unchanged)
}

// Compact gives a table's small and sparse runs new pages, in the open
// transaction. Rows keep their handles, so it conflicts with no writer, and their
// priorities, so ties fall as before.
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
		priorities, err := v.Priorities(ctx, group)
		if err != nil {
			return err
		}
		pages.place(priorities)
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

// Priorities returns the priority of each of a snapshot's live rows, in lane order.
func (v *Vault) Priorities(ctx context.Context, s *Snapshot) (priorities []int64, err error) {
	request := enginewire.PageRange{Table: s.ID, Page: token.Places.ID}
	for _, run := range s.Runs {
		if run.Placed {
			request.Runs = append(request.Runs, run.ID)
		}
	}
	var stored enginewire.PageRange
	if len(request.Runs) > 0 {
		if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindReadPages, Request: &request, Reply: &stored}); err != nil {
			return nil, err
		}
	}
	for _, one := range s.split() {
		run, dead := one.Runs[0], one.Dead
		places := page.Masks(nil, v.proxy.Mask, token.Places, run)
		if run.Placed {
			if len(stored.Data) == 0 || len(stored.Data[0]) != places.Size() {
				return nil, seal.ErrAltered
			}
			places.Unmask(stored.Data[0])
			stored.Data = stored.Data[1:]
		}
		for lane := range run.Rows {
			if len(dead) > 0 && dead[0] == lane {
				dead = dead[1:]
			} else {
				priorities = append(priorities, places.Cell(lane))
			}
		}
	}
	return priorities, nil
}

// Purge frees what Compact replaced. No statement may still be reading it.
func (v *Vault) Purge(ctx context.Context, t *schema.Table) error {
	id := v.Keys.RelationID(t.Number)
	return v.Atomically(ctx, func() error { return v.Do(ctx, engineclient.Call{Kind: enginewire.KindPurge, Request: &id}) })
}
