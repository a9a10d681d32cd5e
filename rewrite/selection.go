package rewrite

import (
	"slices"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/pushdown"
	"blindrank/internal/trusted/query"
)

// selectRest plans each table that is still to be read whole, on its own.
func (p *planner) selectRest() {
	analysis := pushdown.Analyze(p.Session)
	for i, access := range p.accesses {
		if access == nil || access.Obstacle == nil {
			continue
		}
		p.sources[i].Optional = false // a join that failed has renumbered it
		access.Join = plan.NewJoin(p.sources[i : i+1])
		s := p.alone(i, new(pg.SelectStmt), analysis.Mentions[i].Conjuncts)
		s.lookUp(s.from.conjuncts)
	}
	var idle []int
	for _, lead := range analysis.Leads {
		p.follow(lead)
		idle = append(idle, lead.Idle...)
	}
	for i, access := range p.accesses {
		switch {
		case access == nil || access.Obstacle == nil:
		case slices.Contains(idle, i):
			access.Selection = &plan.Selection{Empty: true, Reason: "it only repeats rows, which DISTINCT undoes"}
		default:
			p.selection(i, analysis.Mentions[i])
		}
	}
}

// alone returns the scope of a SELECT of one relation, whose columns have their own bare names.
func (p *planner) alone(relation int, selection *pg.SelectStmt, conjuncts []*pg.Node) *scope {
	source := p.sources[relation]
	s := &scope{planner: p, SelectStmt: selection}
	s.from = &from{relations: []int{relation}, sources: []*plan.Source{source}, join: p.accesses[relation].Join}
	for _, column := range source.Columns() {
		s.columns = append(s.columns, visible{table: source.Table.Name, name: column.Name, column: column})
	}
	for _, node := range conjuncts {
		s.from.conjuncts = append(s.from.conjuncts, s.conjuncts(node, nil)...)
	}
	return s
}

// follow narrows the table that leads a SELECT, as if it were the only one there.
func (p *planner) follow(lead pushdown.Lead) {
	access, written := p.accesses[lead.Relation], lead.Select
	if access.Obstacle == nil {
		return
	}
	s := p.alone(lead.Relation, &pg.SelectStmt{
		SortClause: lead.Order, LimitCount: written.LimitCount, LimitOffset: written.LimitOffset, LimitOption: written.LimitOption,
	}, lead.Conjuncts)
	if lead.Counts != nil {
		s.countDistinct(access, lead.Counts)
		return
	}
	ranking, err := s.ranking()
	index := s.indexRanking()
	if err != nil && index == nil {
		return
	}
	if err == nil {
		ranking.Unsettled = ranking.Unsettled || lead.Unsettled
		access.Obstacle, access.Rankings = nil, []*plan.Ranking{ranking}
	}
	if index != nil {
		index.Unsettled = index.Unsettled || lead.Unsettled
	}
	access.Index = s.indexOr(index)
	if lead.Ties != nil && written.LimitOption != pg.LimitOption_LIMIT_OPTION_WITH_TIES {
		access.TieBreaks = []plan.TieBreak{{At: p.Orders[written].End, Place: plan.LastKey, Relations: lead.Ties}}
	}
}

// indexOr returns an index's ranking if that is not nil, or else how one could find all
// the rows of a scope of one table.
func (s *scope) indexOr(ranking *plan.IndexRead) *plan.IndexRead {
	if ranking != nil {
		return ranking
	}
	return s.indexRead(s.from.sources[0], s.from.conjuncts)
}

// countDistinct has the servers count the values of some unique columns.
func (s *scope) countDistinct(access *plan.Access, counts []pushdown.Count) {
	filter, err := s.filters()
	if err != nil {
		return
	}
	present := make([]*plan.Filter, len(counts))
	for i, count := range counts {
		present[i], err = s.reader().NullTest(count.Column, true)
		if err != nil {
			return
		}
	}
	for i, count := range counts {
		access.AddCount(plan.Span(s.Totals[count.Call]), filter, present[i])
	}
	access.Obstacle, access.Index = nil, s.indexOr(nil)
}

// selection notes how to find just the rows of a relation that may matter.
func (p *planner) selection(relation int, mention pushdown.Mention) {
	access, source := p.accesses[relation], p.sources[relation]
	var own []*pg.Node
	for _, node := range mention.Conjuncts {
		if !p.IsConstant(node) {
			own = append(own, node)
			continue
		}
		if v, err := p.Constant(node, pgtype.BoolOID); err == nil && !v.Is(true) {
			access.Index, access.Selection = nil, &plan.Selection{Empty: true, Reason: "its filter is false of any row"}
			return
		}
	}
	s := p.alone(relation, new(pg.SelectStmt), own)
	selection := &plan.Selection{Filter: s.testable(), Apart: p.apart[relation]}
	for _, link := range mention.Links {
		column := source.Columns()[link.Column]
		if parent := p.sources[link.Parent]; parent != nil && (plan.Equality{column, parent.Columns()[link.ParentColumn]}).Comparable() {
			selection.Links = append(selection.Links, plan.Link{Column: column, Parent: link.Parent, ParentColumn: link.ParentColumn})
		}
	}
	selection.Bind = func(keys []plan.Keys) (*plan.Filter, *plan.IndexRead, error) { return p.bind(relation, own, keys) }
	access.Index, access.Selection = s.indexOr(access.Index), selection
}

// testable returns the AND of those of a scope's conjuncts that the servers can test, or nil.
func (s *scope) testable() (all *plan.Filter) {
	s.tests = 0 // a selection has a token of its own
	for _, c := range s.from.conjuncts {
		before := s.tests
		filter, err := s.reader().Condition(c.node, false)
		if err != nil {
			s.tests = before
			continue
		}
		all = plan.Both(all, filter)
	}
	return all
}

// bind plans a selection again, with column = ANY (ARRAY[$m, …, $n]) for each of some links.
func (p *planner) bind(relation int, conjuncts []*pg.Node, keys []plan.Keys) (*plan.Filter, *plan.IndexRead, error) {
	bound := *p.Bound
	bound.Params = slices.Clone(bound.Params)
	for _, k := range keys {
		var params []*pg.Node
		for _, value := range k.Values {
			oid := p.sources[k.Parent].Table.Columns[k.ParentColumn].BaseType
			bound.Params = append(bound.Params, query.Param{Type: oid, Binary: true, Value: value})
			params = append(params, pg.MakeParamRefNode(int32(len(bound.Params)), -1))
		}
		conjuncts = append(slices.Clip(conjuncts), pushdown.EqualsAny(pushdown.Column(k.Column.Name), pushdown.Array(params)))
	}
	again := &planner{Session: meaning.New(&bound), accesses: p.accesses, sources: p.sources}
	s := again.alone(relation, new(pg.SelectStmt), conjuncts)
	filter, index := s.testable(), s.indexOr(nil)
	return filter, index, again.Failure
}
