package pushdown

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// conjuncts splits a clause, which may be nil, at its ANDs.
func (a *analyzer) conjuncts(clause *pg.Node) (all []*pg.Node) {
	if clause == nil {
		return nil
	}
	if clause.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		return []*pg.Node{a.AsParsed(clause)}
	}
	for _, arg := range clause.GetBoolExpr().Args {
		all = append(all, a.conjuncts(arg)...)
	}
	return all
}

// restrict notes what follows for some relations, if only the rows that pass a clause matter.
func (a *analyzer) restrict(clause *pg.Node, names *namespace, filterable []int) {
	for _, conjunct := range a.conjuncts(clause) {
		if a.IsConstant(conjunct) {
			for _, relation := range filterable {
				a.require(relation, conjunct)
			}
			continue
		}
		// Leaving out an optional row puts NULLs in its place, which must fail too.
		t := a.express(conjunct, names)
		if t.node != nil && slices.Contains(filterable, t.relation) && (!t.optional || failsOnNulls(t.node)) {
			a.require(t.relation, t.node)
		}
		if e := conjunct.GetAExpr(); e.GetKind() == pg.A_Expr_Kind_AEXPR_OP && query.BuiltinName(e.Name) == "=" {
			a.restrictByEquality(e.Lexpr, e.Rexpr, names, filterable)
		} else if e.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY && query.BuiltinName(e.Name) == "=" {
			a.matchRows(e.Lexpr, subquery(e.Rexpr, pg.SubLinkType_ARRAY_SUBLINK), names, filterable)
		} else if link := conjunct.GetSubLink(); link != nil {
			a.restrictBySubquery(link, names, filterable)
		}
		for _, e := range a.sharedEqualities(conjunct) {
			a.restrictByEquality(e.Lexpr, e.Rexpr, names, filterable)
		}
	}
}

// sharedEqualities returns the equalities of two columns that every branch of an OR requires.
func (a *analyzer) sharedEqualities(node *pg.Node) (shared []*pg.A_Expr) {
	if node.GetBoolExpr().GetBoolop() != pg.BoolExprType_OR_EXPR {
		return nil
	}
	names := func(side *pg.Node) []string { return query.Names(side.GetColumnRef().GetFields()) }
	for i, branch := range node.GetBoolExpr().Args {
		var own []*pg.A_Expr
		for _, conjunct := range a.conjuncts(branch) {
			e := conjunct.GetAExpr()
			if e.GetKind() != pg.A_Expr_Kind_AEXPR_OP || query.BuiltinName(e.Name) != "=" || e.Lexpr.GetColumnRef() == nil || e.Rexpr.GetColumnRef() == nil {
				continue
			}
			same := func(other *pg.A_Expr) bool {
				return slices.Equal(names(e.Lexpr), names(other.Lexpr)) && slices.Equal(names(e.Rexpr), names(other.Rexpr))
			}
			if i == 0 || slices.ContainsFunc(shared, same) {
				own = append(own, e)
			}
		}
		shared = own
	}
	return shared
}

func (a *analyzer) require(relation int, conjunct *pg.Node) {
	m := &a.Mentions[relation]
	m.Conjuncts = append(m.Conjuncts, conjunct)
}

// subquery returns a node's SELECT, if it is a subquery of some kind.
func subquery(node *pg.Node, kind pg.SubLinkType) *pg.SelectStmt {
	if node.GetSubLink().GetSubLinkType() != kind {
		return nil
	}
	return node.GetSubLink().Subselect.GetSelectStmt()
}

func (a *analyzer) restrictByEquality(left, right *pg.Node, names *namespace, filterable []int) {
	a.equate(a.express(left, names), a.express(right, names), filterable)
	a.matchRows(left, subquery(right, pg.SubLinkType_EXPR_SUBLINK), names, filterable)
	a.matchRows(right, subquery(left, pg.SubLinkType_EXPR_SUBLINK), names, filterable)
}

// restrictBySubquery reads EXISTS and IN.
func (a *analyzer) restrictBySubquery(link *pg.SubLink, names *namespace, filterable []int) {
	inner := link.Subselect.GetSelectStmt()
	b := a.blocks[inner]
	isIn := link.SubLinkType == pg.SubLinkType_ANY_SUBLINK && (link.OperName == nil || query.BuiltinName(link.OperName) == "=")
	if b == nil || !isIn && link.SubLinkType != pg.SubLinkType_EXISTS_SUBLINK {
		return
	}
	if isIn {
		// Here NULL is as good as false, so the subquery needs only its rows that match.
		a.matchRows(link.Testexpr, inner, names, slices.Concat(filterable, b.output.filterable))
	}
	// The subquery has a row, so some row passes its WHERE clause.
	if a.shapeOf(inner, b.input).needsRows() {
		a.restrict(inner.WhereClause, b.input, filterable)
	}
}

// matchRows notes that a value, or a row of them, equals one of a subquery's, if that is not nil.
func (a *analyzer) matchRows(left *pg.Node, inner *pg.SelectStmt, names *namespace, filterable []int) {
	fields := []*pg.Node{left}
	if left.GetRowExpr() != nil {
		fields = left.GetRowExpr().Args
	}
	b := a.blocks[inner]
	if b == nil || b.output.open || len(fields) != len(b.output.columns) || slices.ContainsFunc(fields, query.IsStar) {
		return
	}
	for i, field := range fields {
		a.equate(a.express(field, names), b.output.columns[i].term, filterable)
	}
}

// equate notes that two terms are equal, and so that neither is NULL.
func (a *analyzer) equate(x, y term, filterable []int) {
	for _, pair := range [][2]term{{x, y}, {y, x}} {
		own, other := pair[0], pair[1]
		switch {
		case !own.isColumn() || !slices.Contains(filterable, own.relation):
		case other.among != nil:
			a.require(own.relation, EqualsAny(own.node, other.among))
		case other.isColumn() && other.relation != own.relation:
			m := &a.Mentions[own.relation]
			link := Link{Column: a.index(own), Parent: other.relation, ParentColumn: a.index(other)}
			if !slices.Contains(m.Links, link) {
				m.Links = append(m.Links, link)
			}
		}
	}
}

var comparisons = []string{"=", "<>", "<", "<=", ">", ">=", "~~", "~~*"}

// failsOnNulls reports whether a condition is sure not to be true where every column is NULL.
func failsOnNulls(node *pg.Node) bool {
	isColumn := func(n *pg.Node) bool { return n.GetColumnRef() != nil }
	switch n := node.Node.(type) {
	case *pg.Node_ColumnRef:
		return true
	case *pg.Node_NullTest:
		return n.NullTest.Nulltesttype == pg.NullTestType_IS_NOT_NULL && isColumn(n.NullTest.Arg)
	case *pg.Node_AExpr:
		e := n.AExpr
		compares := slices.Contains(comparisons, query.BuiltinName(e.Name))
		switch e.Kind {
		case pg.A_Expr_Kind_AEXPR_OP:
			return compares && (isColumn(e.Lexpr) || isColumn(e.Rexpr))
		case pg.A_Expr_Kind_AEXPR_IN, pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
			return compares && isColumn(e.Lexpr)
		case pg.A_Expr_Kind_AEXPR_BETWEEN:
			return isColumn(e.Lexpr)
		}
	}
	return false
}
