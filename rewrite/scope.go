package rewrite

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/plan"
	"blindrank/internal/query"
)

// A scope is a SELECT whose one FROM item is an encrypted table, or another scope.
type scope struct {
	*planner
	*pg.SelectStmt
	access *plan.Access // of the table at the bottom

	alias   string
	names   []string // of the FROM item's columns
	inner   *scope
	outputs []output // of inner
}

// scopeOf returns nil unless a SELECT leads down to one table.
func (p *planner) scopeOf(selection *pg.SelectStmt) *scope {
	if len(selection.GetFromClause()) != 1 {
		return nil
	}
	s := &scope{planner: p, SelectStmt: selection}
	var alias *pg.Alias
	switch from := selection.FromClause[0].Node.(type) {
	case *pg.Node_RangeSubselect:
		alias = from.RangeSubselect.Alias
		s.enter(from.RangeSubselect.Subquery, nil)
	case *pg.Node_RangeVar:
		alias, s.alias = from.RangeVar.Alias, from.RangeVar.Relname
		if cte := p.CTEs[from.RangeVar]; cte != nil && p.mentions(cte) == 1 {
			s.enter(cte.Ctequery, cte.Aliascolnames)
		} else if i := slices.IndexFunc(p.Relations, func(r query.Relation) bool { return r.Node == from.RangeVar }); i >= 0 && p.accesses[i] != nil {
			s.access = p.accesses[i]
			for _, column := range s.access.Source.Columns() {
				s.names = append(s.names, column.Name)
			}
		}
	}
	if s.access == nil {
		return nil
	}
	if alias != nil {
		s.alias = alias.Aliasname
		copy(s.names, query.Names(alias.Colnames))
	}
	return s
}

func (p *planner) mentions(cte *pg.CommonTableExpr) (count int) {
	for _, other := range p.CTEs {
		if other == cte {
			count++
		}
	}
	return count
}

func (s *scope) enter(subquery *pg.Node, renamed []*pg.Node) {
	inner := s.scopeOf(subquery.GetSelectStmt())
	if inner == nil {
		return
	}
	list, err := outputs(inner.SelectStmt, inner.names)
	if err != nil {
		return
	}
	s.inner, s.outputs, s.access = inner, list, inner.access
	for _, out := range list {
		s.names = append(s.names, out.name)
	}
	copy(s.names, query.Names(renamed))
}

// find returns which of the FROM item's columns a reference names, or −1 if it
// names something else: an outer query's column, the whole row or a function.
func (s *scope) find(ref *pg.ColumnRef) int {
	names := query.Names(ref.Fields)
	last := len(names) - 1
	// With a schema it could be an outer query's table of the same name.
	if last > 0 && names[last-1] != s.alias || last > 1 && s.SelectStmt != s.Body().GetSelectStmt() {
		return -1
	}
	if i := slices.Index(s.names, names[last]); i >= 0 && !slices.Contains(s.names[i+1:], names[last]) {
		return i
	}
	return -1
}

// follow traces a reference down through subqueries. It ends at a table's
// column, or at an expression and the scope in which that is to be read.
func (s *scope) follow(node *pg.Node) (*scope, *pg.Node, *plan.Column) {
	for node.GetColumnRef() != nil {
		i := s.find(node.GetColumnRef())
		if i < 0 {
			break
		}
		if s.inner == nil {
			return s, node, s.access.Source.Columns()[i]
		}
		s, node = s.inner, s.outputs[i].value
	}
	return s, node, nil
}
