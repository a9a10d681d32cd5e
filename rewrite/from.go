package rewrite

import (
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// A from is a FROM clause of encrypted tables.
type from struct {
	relations []int
	sources   []*plan.Source
	conjuncts []conjunct // of its ON and USING clauses
	optional  []*plan.Source
	join      *plan.Join
}

// A conjunct is one of the conditions that a clause ANDs together.
type conjunct struct {
	scope *scope
	node  *pg.Node
	// left is the table on the right of the LEFT JOIN whose condition this is.
	left *plan.Source
}

func (s *scope) conjuncts(node *pg.Node, left *plan.Source) (all []conjunct) {
	if node.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		if node != nil {
			all = append(all, conjunct{s, node, left})
		}
		return all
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
		f.relations, f.sources = append(f.relations, i), append(f.sources, s.sources[i])
		for _, column := range s.sources[i].Columns() {
			columns = append(columns, visible{name: column.Name, column: column})
		}
		rename(columns, &pg.Alias{Aliasname: table.Relname})
		rename(columns, table.Alias)
		return columns, true
	}
	j := item.GetJoinExpr()
	if j == nil || j.Alias != nil || j.JoinUsingAlias != nil ||
		j.Jointype != pg.JoinType_JOIN_INNER && (j.Jointype != pg.JoinType_JOIN_LEFT || j.Rarg.GetRangeVar() == nil) {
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
		// The merged column has a type common to both, which must not change its meaning.
		if a < 0 || b < 0 || left[a].column.BaseType != right[b].column.BaseType && max(left[a].column.Cells.Kind, right[b].column.Cells.Kind) > cell.Bigint {
			return nil, false
		}
		equal := pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, []*pg.Node{pg.MakeStrNode("=")}, left[a].ref(), right[b].ref(), -1)
		s.from.conjuncts = append(s.from.conjuncts, conjunct{s, equal, optional})
		right[b].merged = true
		columns, left = append(columns, left[a]), slices.Delete(left, a, a+1)
	}
	return slices.Concat(columns, left, right), true
}

// equality reads two columns whose order cells can be compared.
func (s *scope) equality(left, right *pg.Node) (e plan.Equality, ok bool) {
	for i, node := range []*pg.Node{left, right} {
		_, _, column := s.follow(node)
		if cast := s.castToText(node); cast != nil && cast.BaseType == pgtype.VarcharOID {
			column = cast
		}
		if e[i] = column; column == nil {
			return e, false
		}
	}
	return e, e.Comparable()
}

// link reads a conjunct as an equality between two tables.
func (c conjunct) link() (plan.Equality, bool) {
	e := c.node.GetAExpr()
	if e.GetKind() != pg.A_Expr_Kind_AEXPR_OP || builtinName(e.Name) != "=" {
		return plan.Equality{}, false
	}
	equality, ok := c.scope.equality(e.Lexpr, e.Rexpr)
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
	// An equality that must hold makes a LEFT JOIN an inner one.
	for changed := true; changed; {
		changed = false
		for _, c := range f.conjuncts {
			if e, ok := c.link(); ok && (c.left == nil || !c.left.Optional) && (e[0].Source.Optional || e[1].Source.Optional) {
				e[0].Source.Optional, e[1].Source.Optional, changed = false, false, true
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
		filter, err := c.scope.condition(c.node, false)
		if err != nil {
			return nil, fmt.Errorf("a WHERE or ON clause %w", err)
		}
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
