package demand

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// A column is one of a mention of an encrypted table.
type column struct {
	relation int
	*schema.Column
}

// An item is a part of a FROM clause.
type item struct {
	name     string // "" if it is not known
	relation int    // query.NotRelation if its columns are not known
	// optional is set if an outer join may put NULLs in its place.
	optional bool
}

// A scope is what a clause can see.
type scope struct {
	*query.Bound
	items []item
	// merged has the names that USING has made one column of two. With NATURAL it has "".
	merged []string
	outer  *scope
}

// beside returns a scope with the items of both.
func (s scope) beside(other scope) scope {
	s.items = slices.Concat(s.items, other.items)
	s.merged = slices.Concat(s.merged, other.merged)
	return s
}

// own returns the column that a name is sure to mean among the scope's own items.
// If there is none, beyond reports whether the name is sure to be an outer query's.
func (s *scope) own(n name) (found *column, beyond bool) {
	if n.table == "" && (slices.Contains(s.merged, n.column) || slices.Contains(s.merged, "")) {
		return nil, false
	}
	beyond = true
	for _, it := range s.items {
		if n.table != "" && it.name != "" && it.name != n.table {
			continue
		}
		if it.relation != query.NotRelation {
			// Had another item the same name too, the sidecar would have refused the statement.
			if c := s.Tables[it.relation].Column(n.column); c != nil {
				return &column{it.relation, c}, false
			}
		}
		beyond = beyond && it.relation != query.NotRelation && n.table == ""
	}
	return nil, beyond
}

// find returns the column that an expression is sure to be, or nil.
func (s *scope) find(node *pg.Node) *column {
	ref := node.GetColumnRef()
	if ref == nil || len(ref.Fields) > 2 {
		return nil
	}
	for ; s != nil; s = s.outer {
		if found, beyond := s.own(nameOf(ref)); !beyond {
			return found
		}
	}
	return nil
}

// correlated reports whether an expression has columns, and all are of outer queries.
func (s *scope) correlated(node *pg.Node) bool {
	some, all := false, true
	query.Walk(node, func(m proto.Message) bool {
		if ref, ok := m.(*pg.ColumnRef); ok {
			_, beyond := s.own(nameOf(ref))
			some, all = true, all && beyond
		}
		return true
	})
	return some && all
}

// required lists the relations that a scope's every row has a row of.
func (s *scope) required() (relations []int) {
	for _, it := range s.items {
		if it.relation != query.NotRelation && !it.optional {
			relations = append(relations, it.relation)
		}
	}
	return relations
}

func (s *scope) makeOptional() {
	for i := range s.items {
		s.items[i].optional = true
	}
}

// A context is how often a SELECT runs.
type context int

const (
	once     context = iota
	repeated         // for each row of an outer query, if it refers to one
	joinable         // likewise, unless PostgreSQL can make a hash join of it
)

// A walker finds a statement's conditions, each with what it can see.
type walker struct {
	*Demand
	joinable map[*pg.SubLink]bool
}

// walk visits the SELECTs in a tree that can see a scope.
func (w *walker) walk(tree proto.Message, visible *scope, runs context) {
	query.Walk(tree, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.SelectStmt:
			w.selection(n, visible, runs)
		case *pg.SubLink:
			w.walk(n.Testexpr, visible, runs)
			if w.joinable[n] {
				w.walk(n.Subselect, visible, joinable)
			} else {
				w.walk(n.Subselect, visible, repeated)
			}
		case *pg.InsertStmt, *pg.UpdateStmt, *pg.DeleteStmt, *pg.MergeStmt:
			// Their own items are not followed, so no name is traced past them.
			query.Children(m, func(child proto.Message) { w.walk(child, nil, once) })
		default:
			return true
		}
		return false
	})
}

func (w *walker) selection(n *pg.SelectStmt, outer *scope, runs context) {
	s := scope{Bound: w.bound, outer: outer}
	for _, node := range n.FromClause {
		s = s.beside(w.fromItem(node, s, runs))
	}
	w.restrict(&s, n.WhereClause, s.required(), runs)
	for _, conjunct := range conjuncts(n.WhereClause) {
		if not := conjunct.GetBoolExpr(); not.GetBoolop() == pg.BoolExprType_NOT_EXPR {
			conjunct = not.Args[0]
		}
		if link := conjunct.GetSubLink(); link.GetSubLinkType() == pg.SubLinkType_EXISTS_SUBLINK {
			w.joinable[link] = true
		}
	}
	query.Children(n, func(child proto.Message) {
		node, _ := child.(*pg.Node)
		switch {
		case slices.Contains(n.FromClause, node):
		case child == proto.Message(n.WithClause):
			w.walk(child, outer, runs)
		case slices.Contains(n.SortClause, node) && n.Op != pg.SetOperation_SETOP_NONE:
			w.walk(child, nil, runs)
		default:
			w.walk(child, &s, runs)
		}
	})
}

// fromItem walks a part of a FROM clause, and returns its own scope. before has the parts
// that come before it.
func (w *walker) fromItem(node *pg.Node, before scope, runs context) scope {
	s := scope{Bound: w.bound, outer: before.outer}
	it := item{relation: query.NotRelation}
	switch n := node.Node.(type) {
	case *pg.Node_JoinExpr:
		return w.join(n.JoinExpr, before, runs)
	case *pg.Node_RangeVar:
		it.name = alias(n.RangeVar)
		i := slices.IndexFunc(w.bound.Relations, func(r query.Relation) bool { return r.Node == n.RangeVar })
		if i >= 0 && w.bound.Tables[i] != nil && len(n.RangeVar.GetAlias().GetColnames()) == 0 {
			it.relation = i
		}
	case *pg.Node_RangeSubselect:
		it.name = n.RangeSubselect.Alias.GetAliasname()
		if n.RangeSubselect.Lateral {
			w.walk(n.RangeSubselect.Subquery, &before, repeated)
		} else {
			w.walk(n.RangeSubselect.Subquery, before.outer, runs)
		}
	default:
		w.walk(node, nil, runs)
	}
	s.items = []item{it}
	return s
}

func (w *walker) join(j *pg.JoinExpr, before scope, runs context) scope {
	left := w.fromItem(j.Larg, before, runs)
	right := w.fromItem(j.Rarg, before.beside(left), runs)
	keepsLeft := j.Jointype == pg.JoinType_JOIN_LEFT || j.Jointype == pg.JoinType_JOIN_FULL
	keepsRight := j.Jointype == pg.JoinType_JOIN_RIGHT || j.Jointype == pg.JoinType_JOIN_FULL

	// A row that fails the condition is of no use, unless the join keeps it unmatched.
	var restricted []int
	if !keepsLeft {
		restricted = left.required()
	}
	if !keepsRight {
		restricted = append(restricted, right.required()...)
	}
	both := left.beside(right)
	w.restrict(&both, j.Quals, restricted, runs)
	w.walk(j.Quals, &both, runs)

	if keepsLeft {
		right.makeOptional()
	}
	if keepsRight {
		left.makeOptional()
	}
	both = left.beside(right)
	both.merged = append(both.merged, query.Names(j.UsingClause)...)
	if j.IsNatural {
		both.merged = append(both.merged, "")
	}
	if j.JoinUsingAlias != nil {
		both.items = append(both.items, item{name: j.JoinUsingAlias.Aliasname, relation: query.NotRelation})
	}
	if j.Alias != nil {
		both.items = []item{{name: j.Alias.Aliasname, relation: query.NotRelation}}
	}
	return both
}

// conjuncts splits a clause, which may be nil, at its ANDs.
func conjuncts(node *pg.Node) (all []*pg.Node) {
	if node == nil {
		return nil
	}
	if node.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		return []*pg.Node{node}
	}
	for _, arg := range node.GetBoolExpr().Args {
		all = append(all, conjuncts(arg)...)
	}
	return all
}
