package pushdown

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// A Lead is a SELECT that has at least one row for each row of a table that passes some
// conjuncts, and no others. So its first k rows, in an order of that table's, come from
// the table's first k. The table on the left of LEFT JOINs is the usual case.
type Lead struct {
	Select    *pg.SelectStmt
	Relation  int
	Conjuncts []*pg.Node

	// Counts, if not nil, is the whole select list: count(DISTINCT …) of some unique columns.
	Counts []Count
	// Otherwise the SELECT has a limit, and Order has its first sort keys. It is
	// Unsettled if there are more, on other tables.
	Order     []*pg.Node
	Unsettled bool
	// Ties has the relations whose rows' positions can break its ties.
	Ties []int

	// Idle has the relations that only repeat its rows, which DISTINCT undoes.
	Idle []int
}

// A Count is a call that counts the rows in which a column is not NULL.
type Count struct {
	Call   *pg.FuncCall
	Column *pg.Node
}

// A leader is the relation that a FROM clause has at least one row for, wherever it passes some conjuncts.
type leader struct {
	relation  int
	conjuncts []*pg.Node
	hasJoin   bool
}

// joined returns the leader of a join that keeps all of l's rows. Both may be nil.
func (l *leader) joined() *leader {
	if l == nil {
		return nil
	}
	return &leader{relation: l.relation, conjuncts: l.conjuncts, hasJoin: true}
}

// filterLeader gives a WHERE clause to the leader. If it reads anything else, there is none.
func (a *analyzer) filterLeader(where *pg.Node, names *namespace) {
	if names.leader == nil {
		return
	}
	l := *names.leader
	for _, conjunct := range a.conjuncts(where) {
		if !a.IsConstant(conjunct) {
			t := a.express(conjunct, names)
			if !l.gives(t) {
				names.leader = nil
				return
			}
			conjunct = t.node
		}
		l.conjuncts = append(slices.Clip(l.conjuncts), conjunct)
	}
	names.leader = &l
}

// gives reports whether a term's value follows from the leader's row.
func (l *leader) gives(t term) bool { return t.node != nil && t.relation == l.relation && !t.optional }

// findLead notes a SELECT if it is a Lead.
func (a *analyzer) findLead(n *pg.SelectStmt, b *block) {
	l := b.input.leader
	if l == nil || a.Locks {
		return
	}
	lead := Lead{Select: n, Relation: l.relation, Conjuncts: l.conjuncts}
	others := slices.DeleteFunc(slices.Clone(b.input.filterable), func(relation int) bool { return relation == l.relation })
	lead.Counts = a.distinctCounts(n, b.input)
	if lead.Counts != nil {
		lead.Idle = others
		a.Leads = append(a.Leads, lead)
		return
	}

	distinct := n.DistinctClause != nil
	shape := a.shapeOf(n, b.input)
	if n.LimitCount == nil || !l.hasJoin && !distinct || !shape.separable() || !shape.rowByRow() || distinct && !a.showsKey(l, b.output.row) {
		return
	}
	lead.Order = a.order(n, b)
	lead.Unsettled = len(lead.Order) < len(n.SortClause)
	// With no order, pages of a join would overlap.
	if lead.Order == nil && (lead.Unsettled || !a.SkipsNone(n)) {
		return
	}
	if distinct && !b.output.open && !slices.ContainsFunc(b.output.columns, func(c column) bool { return !l.gives(c.term) }) {
		lead.Idle = others
	}
	if !distinct && lead.Order != nil && b.input.items[0].relation == l.relation {
		for _, it := range b.input.items {
			if it.relation != none {
				lead.Ties = append(lead.Ties, it.relation)
			}
		}
	}
	a.Leads = append(a.Leads, lead)
}

// distinctCounts returns a select list's calls, if each is count(DISTINCT …) of a unique column of the leader.
func (a *analyzer) distinctCounts(n *pg.SelectStmt, names *namespace) (counts []Count) {
	if n.GroupClause != nil || n.HavingClause != nil || n.SortClause != nil || n.DistinctClause != nil || !names.leader.hasJoin {
		return nil
	}
	for _, node := range n.TargetList {
		call := node.GetResTarget().Val.GetFuncCall()
		if !call.GetAggDistinct() || call.AggFilter != nil || call.AggOrder != nil || a.SummaryName(call) != "count" {
			return nil
		}
		t := a.express(call.Args[0], names)
		if !names.leader.gives(t) || !t.isColumn() || !IsUnique(a.Tables[t.relation], a.index(t)) {
			return nil
		}
		counts = append(counts, Count{call, t.node})
	}
	return counts
}

// IsUnique reports whether no two of a table's rows have the same value in some columns, given by index.
func IsUnique(t *schema.Table, columns ...int) bool {
	lacks := func(number int) bool { // a loose collation equates values that the key tells apart
		return !slices.Contains(columns, t.Index(number)) || t.Columns[t.Index(number)].LooseCollation
	}
	return slices.ContainsFunc(t.UniqueKeys, func(key schema.UniqueKey) bool { return !slices.ContainsFunc(key.Columns, lacks) })
}

// showsKey reports whether a row tells any two of the leader's apart.
func (a *analyzer) showsKey(l *leader, r row) bool {
	table := a.Tables[l.relation]
	var shown []int
	for _, c := range r.columns {
		if l.gives(c.term) && c.isColumn() && table.Columns[a.index(c.term)].NotNull {
			shown = append(shown, a.index(c.term))
		}
	}
	return IsUnique(table, shown...)
}

// order returns a SELECT's first sort keys, for as long as they are on its leader.
func (a *analyzer) order(n *pg.SelectStmt, b *block) (keys []*pg.Node) {
	for _, node := range n.SortClause {
		by := node.GetSortBy()
		t := a.sortTerm(by.Node, b)
		if !b.input.leader.gives(t) {
			break
		}
		keys = append(keys, pg.MakeSortByNode(t.node, by.SortbyDir, by.SortbyNulls, -1))
	}
	return keys
}

// sortTerm resolves a sort key: a bare name is first an output column's, and a bare number is its position.
func (a *analyzer) sortTerm(key *pg.Node, b *block) term {
	number, names := key.GetAConst().GetIval(), query.Names(key.GetColumnRef().GetFields())
	if number == nil && len(names) != 1 {
		return a.express(key, b.input)
	}
	if b.output.open {
		return term{}
	}
	if number != nil {
		return b.output.columns[number.Ival-1].term
	}
	if t, found := b.output.find(names[0]); found {
		return t
	}
	return a.express(key, b.input)
}
