package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/translate"
)

// A scope is a SELECT whose FROM clause is encrypted tables, or one other scope.
type scope struct {
	*planner
	*pg.SelectStmt
	columns []visible // in the order of *
	inner   *scope    // the subquery that is its whole FROM clause, or nil
	from    *from     // the innermost scope's
}

// A visible column is one that a FROM clause provides.
type visible struct {
	schema      string // of a table with no alias
	table, name string
	position    int  // in its table
	merged      bool // by USING into another, which its bare name then means

	column *plan.Column // of a table,
	value  *pg.Node     // or else of the inner scope
}

// ref returns a qualified reference to the column.
func (c visible) ref() *pg.Node {
	return pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(c.table), pg.MakeStrNode(c.name)}, -1)
}

// scopeOf returns nil unless a SELECT leads down to encrypted tables alone.
func (p *planner) scopeOf(selection *pg.SelectStmt) *scope {
	if len(selection.GetFromClause()) == 0 {
		return nil
	}
	s := &scope{planner: p, SelectStmt: selection}
	if len(selection.FromClause) == 1 {
		first := selection.FromClause[0]
		if subquery := first.GetRangeSubselect(); subquery != nil {
			return s.enter(subquery.Subquery, "", nil, subquery.Alias)
		}
		// A CTE that is mentioned twice must keep its rows for the other mention.
		if cte := p.CTEs[first.GetRangeVar()]; cte != nil && p.Mentions(cte) == 1 {
			return s.enter(cte.Ctequery, cte.Ctename, cte.Aliascolnames, first.GetRangeVar().Alias)
		}
	}
	s.from = new(from)
	for _, item := range selection.FromClause {
		columns, ok := s.fromItem(item)
		if !ok {
			return nil
		}
		s.columns = append(s.columns, columns...)
	}
	return s
}

// enter makes a subquery the scope's FROM clause, under its CTE's names and then
// its alias. It returns the scope, or nil as scopeOf does.
func (s *scope) enter(subquery *pg.Node, name string, columnNames []*pg.Node, alias *pg.Alias) *scope {
	s.inner = s.scopeOf(subquery.GetSelectStmt())
	if s.inner == nil {
		return nil
	}
	outputs, err := s.inner.outputs()
	if err != nil {
		return nil
	}
	for _, out := range outputs {
		s.columns = append(s.columns, visible{name: out.name, value: out.value})
	}
	s.from = s.inner.from
	rename(s.columns, &pg.Alias{Aliasname: name, Colnames: columnNames})
	rename(s.columns, alias)
	return s
}

// rename applies an alias, if there is one, to a FROM item's columns.
func rename(columns []visible, alias *pg.Alias) {
	if alias == nil {
		return
	}
	names := query.Names(alias.Colnames) // may be fewer than the columns
	for i := range columns {
		columns[i].table = alias.Aliasname
		columns[i].position = i
		if i < len(names) {
			columns[i].name = names[i]
		}
	}
}

// find returns the column that a reference names, or nil if it names something
// else: an outer query's column, a whole row or a function.
func (s *scope) find(ref *pg.ColumnRef) *visible {
	names := query.Names(ref.Fields)
	last := len(names) - 1
	matches := func(c visible) bool {
		// With another schema it is an outer query's table of the same name.
		inTable := last > 0 && c.table == names[last-1] && (last == 1 || c.schema == names[last-2])
		return c.name == names[last] && (last == 0 && !c.merged || inTable)
	}
	if i := slices.IndexFunc(s.columns, matches); i >= 0 && !slices.ContainsFunc(s.columns[i+1:], matches) {
		return &s.columns[i]
	}
	return nil
}

// follow traces a reference down through subqueries. It ends at a table's
// column, or at an expression and the scope in which that is to be read.
func (s *scope) follow(node *pg.Node) (*scope, *pg.Node, *plan.Column) {
	for node.GetColumnRef() != nil {
		c := s.find(node.GetColumnRef())
		if c == nil {
			break
		}
		if c.column != nil {
			return s, node, c.column
		}
		s, node = s.inner, c.value
	}
	return s, node, nil
}

// Follow implements translate.Names.
func (s *scope) Follow(node *pg.Node) (translate.Names, *pg.Node, *plan.Column) {
	return s.follow(node)
}

// reader returns what reads the scope's expressions.
func (s *scope) reader() translate.Reader {
	return translate.Reader{Session: s.Session, Names: s, Tests: &s.tests}
}
