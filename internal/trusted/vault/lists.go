package vault

import (
	"cmp"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
)

const (
	// MinListed is the fewest rows that are worth lists.
	MinListed  = 2048
	maxSegment = 1 << token.LaneBits
)

// Relisting returns a table's stale segments. If it had any, or at least that many rows have
// no lists, it also returns the runs of each segment that should be made.
func (s *Snapshot) Relisting(atLeast int) (stale enginewire.IDs, groups []*Snapshot) {
	runs := s.split()
	unlisted := s.Rows
	for _, segment := range s.Segments {
		for _, i := range segment.runs {
			unlisted -= runs[i].Rows
		}
	}
	stale = slices.Clone(s.stale)
	if s.HadLists() {
		atLeast = 0
	}
	if unlisted < max(atLeast, MinListed) || !slices.ContainsFunc(s.Table.Columns, Listable) {
		return stale, nil
	}
	// Small segments are built again with the new rows, so that there are few.
	kept := slices.SortedFunc(slices.Values(s.Segments), func(a, b *Segment) int { return cmp.Compare(a.Rows, b.Rows) })
	for len(kept) > 0 && kept[0].Rows <= 2*unlisted && kept[0].Rows+unlisted <= maxSegment {
		stale = append(stale, kept[0].ID)
		unlisted += kept[0].Rows
		kept = kept[1:]
	}
	for i, run := range runs {
		if slices.ContainsFunc(kept, func(segment *Segment) bool { return slices.Contains(segment.runs, i) }) {
			continue
		}
		if len(groups) == 0 || groups[len(groups)-1].lanes+run.lanes > maxSegment {
			groups = append(groups, &Snapshot{Table: s.Table, ID: s.ID})
		}
		groups[len(groups)-1].add(run.Runs[0], run.Dead)
	}
	return stale, slices.DeleteFunc(groups, func(group *Snapshot) bool { return group.Rows < MinListed })
}

// Listable reports whether a column is worth lists. A boolean's would be all ties.
func Listable(c schema.Column) bool {
	kind := cell.Of(&c).Kind
	return kind.Ordered() && kind != cell.Boolean
}

// Masks returns S2's shares of a page, in some spare memory.
func (v *Vault) Masks(spare []byte, name token.Page, run token.Run) page.Page {
	return page.Masks(spare, v.proxy.Mask, name, run)
}
