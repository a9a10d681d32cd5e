package rewrite

import (
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// A from is a FROM clause of encrypted tables.
type from struct {
	relations []int // the statement's, for each source
	sources   []*plan.Source
	conjuncts []conjunct     // of its ON and USING clauses, and after prepareJoin of WHERE
	optional  []*plan.Source // those on the right of a LEFT JOIN, as written
	join      *plan.Join     // set by prepareJoin
}

// A conjunct is one of the conditions that a clause ANDs together.
type conjunct struct {
	scope *scope
	node  *pg.Node
	// left is the table on the right of the LEFT JOIN whose condition this is.
	left *plan.Source
}

// conjuncts splits a clause, which may be nil, at its ANDs.
func (s *scope) conjuncts(node *pg.Node, left *plan.Source) (all []conjunct) {
	if node == nil {
		return nil
	}
	if node.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		return []conjunct{{s, s.AsParsed(node), left}}
	}
	for _, arg := range node.GetBoolExpr().Args {
		all = append(all, s.conjuncts(arg, left)...)
	}
	return all
}

// fromItem adds a table or a join of tables to the scope's FROM clause, and
// returns its columns.
func (s *scope) fromItem(item *pg.Node) (columns []visible, ok bool) {
	f := s.from
	if table := item.GetRangeVar(); table != nil {
		i := s.relation(table)
		if i < 0 || s.sources[i] == nil {
			return nil, false
		}
		f.relations = append(f.relations, i)
		f.sources = append(f.sources, s.sources[i])
		for _, column := range s.sources[i].Columns() {
			c := visible{name: column.Name, column: column}
			if table.Alias == nil {
				c.schema = s.sources[i].Table.Schema
			}
			columns = append(columns, c)
		}
		rename(columns, &pg.Alias{Aliasname: table.Relname})
		rename(columns, table.Alias)
		return columns, true
	}
	j := item.GetJoinExpr()
	if j == nil || j.Alias != nil || j.JoinUsingAlias != nil {
		return nil, false
	}
	// The servers can make one table optional, but not a join of several.
	leftJoinsTable := j.Jointype == pg.JoinType_JOIN_LEFT && j.Rarg.GetRangeVar() != nil
	if j.Jointype != pg.JoinType_JOIN_INNER && !leftJoinsTable {
		return nil, false
	}
	left, ok := s.fromItem(j.Larg)
	right, alsoOK := s.fromItem(j.Rarg)
	if !ok || !alsoOK {
		return nil, false
	}
	var optional *plan.Source
	if j.Jointype == pg.JoinType_JOIN_LEFT {
		optional = f.sources[len(f.sources)-1]
		f.optional = append(f.optional, optional)
	}
	// The condition sees only the join's own tables.
	within := &scope{planner: s.planner, SelectStmt: s.SelectStmt, from: f, columns: slices.Concat(left, right)}
	f.conjuncts = append(f.conjuncts, within.conjuncts(j.Quals, optional)...)
	return within.merge(j, left, right, optional)
}

// merge applies USING or NATURAL. Each such column comes first, and is the left side's.
func (s *scope) merge(j *pg.JoinExpr, left, right []visible, optional *plan.Source) (columns []visible, ok bool) {
	named := func(name string) func(visible) bool {
		return func(c visible) bool { return c.name == name && !c.merged }
	}
	names := query.Names(j.UsingClause)
	for _, c := range left {
		if j.IsNatural && !c.merged && slices.ContainsFunc(right, named(c.name)) {
			names = append(names, c.name)
		}
	}
	for _, name := range names {
		a, b := slices.IndexFunc(left, named(name)), slices.IndexFunc(right, named(name))
		if a < 0 || b < 0 || !mergeable(left[a].column, right[b].column) {
			return nil, false
		}
		equal := pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, []*pg.Node{pg.MakeStrNode("=")}, left[a].ref(), right[b].ref(), -1)
		s.from.conjuncts = append(s.from.conjuncts, conjunct{s, equal, optional})
		right[b].merged = true
		columns = append(columns, left[a])
		left = slices.Delete(left, a, a+1)
	}
	return slices.Concat(columns, left, right), true
}

// mergeable reports whether the type that USING gives two columns keeps their values as they are.
func mergeable(a, b *plan.Column) bool {
	return a.BaseType == b.BaseType || a.Cells.Kind.IsInteger() && b.Cells.Kind.IsInteger()
}

// link reads a conjunct as an equality between two tables.
func (c conjunct) link() (plan.Equality, bool) {
	e := c.node.GetAExpr()
	if e.GetKind() != pg.A_Expr_Kind_AEXPR_OP || query.BuiltinName(e.Name) != "=" {
		return plan.Equality{}, false
	}
	equality, ok := c.scope.reader().Equality(e.Lexpr, e.Rexpr)
	return equality, ok && equality[0].Source != equality[1].Source
}

// sourcesOf lists the tables that an expression reads.
func (s *scope) sourcesOf(node *pg.Node) (sources []*plan.Source) {
	query.Walk(node, func(m proto.Message) bool {
		if ref, ok := m.(*pg.ColumnRef); ok {
			var found []*plan.Source
			if c := s.find(ref); c != nil && c.column != nil {
				found = []*plan.Source{c.column.Source}
			} else if c != nil {
				found = s.inner.sourcesOf(c.value)
			}
			for _, source := range found {
				if !slices.Contains(sources, source) {
					sources = append(sources, source)
				}
			}
		}
		return true
	})
	return sources
}

// prepareJoin gathers the WHERE clauses from this scope down, and settles which
// tables are optional, before any expression is read.
func (s *scope) prepareJoin() {
	f := s.from
	for at := s; at != nil; at = at.inner {
		f.conjuncts = append(f.conjuncts, at.conjuncts(at.WhereClause, nil)...)
	}
	for _, source := range f.sources {
		source.Optional = slices.Contains(f.optional, source)
	}
	// An equality that must hold fails on NULLs, so it makes a LEFT JOIN an inner
	// one. Then that join's own equalities must hold too.
	for changed := true; changed; {
		changed = false
		for _, c := range f.conjuncts {
			e, isLink := c.link()
			mustHold := c.left == nil || !c.left.Optional
			if isLink && mustHold && (e[0].Source.Optional || e[1].Source.Optional) {
				e[0].Source.Optional, e[1].Source.Optional = false, false
				changed = true
			}
		}
	}
	f.join = plan.NewJoin(f.sources)
}

// filters builds the join's tree, gives each table its own conditions, and
// returns the rest, or nil.
func (s *scope) filters() (rest *plan.Filter, err error) {
	f := s.from
	links := map[*plan.Source][]plan.Equality{} // by optional table; nil for the others
	for _, c := range f.conjuncts {
		if c.left != nil && !c.left.Optional {
			c.left = nil
		}
		if e, ok := c.link(); ok {
			links[c.left] = append(links[c.left], e)
			continue
		}
		filter, err := c.scope.reader().Condition(c.node, false)
		if err != nil {
			return nil, fmt.Errorf("a WHERE or ON clause %w", err)
		}
		// A condition on one table can filter it before the join, if it is that
		// table's ON clause or the table is always there. Others wait for the join.
		switch read := c.scope.sourcesOf(c.node); {
		case c.left != nil && (len(read) == 0 || len(read) == 1 && read[0] == c.left):
			f.join.Restrict(c.left, filter)
		case c.left != nil:
			return nil, fmt.Errorf("the LEFT JOIN of table %q has a condition on another table", c.left.Table.Name)
		case len(f.sources) > 1 && len(read) == 1 && !read[0].Optional:
			f.join.Restrict(read[0], filter)
		default:
			rest = plan.Both(rest, filter)
		}
	}
	for _, source := range f.sources {
		if source.Optional {
			if err := f.join.Attach(source, links[source]); err != nil {
				return nil, err
			}
		}
	}
	unused, err := f.join.Connect(links[nil])
	return plan.Both(rest, unused), err
}
