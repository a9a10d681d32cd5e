package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/plan"
)

// PostgreSQL's sort is not stable, and the sidecar sorts other rows for each page of a
// ranking. For the pages to add up, it must break ties as the servers did: by the
// order in which it is handed the rows. This file finds where that key has to go.

// tieBreaks returns the keys to add to a ranking's SELECT and to those below it. A
// subquery hands its rows up in order, so only the innermost need name a table.
func (s *scope) tieBreaks() (breaks []plan.TieBreak) {
	for at := s; at != nil; at = at.inner {
		if at.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES { // one more key would end its ties
			return nil
		}
		keys, sorted := at.Orders[at.SelectStmt], len(at.SortClause) > 0
		var next plan.TieBreak
		// A join loses the order of arrival, and a statement that locks cannot ask for it.
		if at.inner == nil && (len(s.from.sources) > 1 || s.Locks) {
			for _, source := range s.from.join.TieOrder() {
				next.Relations = append(next.Relations, s.from.relations[source])
			}
		}
		switch {
		case sorted && breaks == nil:
			next.At, next.Place = keys.End, plan.LastKey
		case sorted: // an outer ORDER BY overrides this one
			next.At, next.Place = keys.Start, plan.FirstKey
		case breaks != nil && at.inner == nil && len(s.from.sources) > 1:
			next.At, next.Place = keys.End, plan.OnlyKey
		default:
			continue
		}
		breaks = append(breaks, next)
	}
	return breaks
}

// steadyPages breaks the ties of each other SELECT that takes a page of sorted rows.
// Those arrive in the order of storage, which is the same for every page.
func (p *planner) steadyPages() {
	for selection, keys := range p.Orders {
		paged := len(selection.SortClause) > 0 && (selection.LimitCount != nil || selection.LimitOffset != nil)
		if !paged || len(selection.DistinctClause) > 0 || selection.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES {
			continue
		}
		s := p.scopeOf(selection)
		if s == nil {
			continue
		}
		access := p.accesses[s.from.relations[0]]
		if !slices.ContainsFunc(access.TieBreaks, func(b plan.TieBreak) bool { return b.At == keys.End }) {
			access.TieBreaks = append(access.TieBreaks, plan.TieBreak{At: keys.End, Place: plan.LastKey})
		}
	}
}
