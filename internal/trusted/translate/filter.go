package translate

import (
	"errors"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// ErrNotFilter reports a condition of a form that the servers cannot test.
var ErrNotFilter = errors.New("is not built from comparisons, IN, IS NULL, AND, OR and NOT")

// Comparisons has each comparison by the name of its operator.
var Comparisons = map[string]plan.Comparison{
	"<": plan.Less, "<=": plan.Less | plan.Equal, "=": plan.Equal,
	">": plan.Greater, ">=": plan.Greater | plan.Equal, "<>": plan.Less | plan.Greater,
}

// combine returns the AND of filters, or their OR.
func combine(and bool, filters []*plan.Filter) *plan.Filter {
	if and {
		return plan.All(filters...)
	}
	return plan.Any(filters...)
}

// Condition returns the filter for where node is true, or if negated for where
// it is false. Where it is NULL both fail. Pushing NOT down to the tests in this
// way, by De Morgan's laws, spares the servers SQL's third truth value.
func (s Reader) Condition(node *pg.Node, negated bool) (*plan.Filter, error) {
	at, node, _ := s.follow(node)
	if at != s {
		return at.Condition(node, negated)
	}
	if s.IsConstant(node) {
		v, err := s.Constant(node, pgtype.BoolOID)
		return plan.Always(v.Is(!negated)), err
	}
	switch n := s.AsParsed(node).Node.(type) {
	case *pg.Node_BoolExpr:
		if n.BoolExpr.Boolop == pg.BoolExprType_NOT_EXPR {
			return s.Condition(n.BoolExpr.Args[0], !negated)
		}
		var operands []*plan.Filter
		for _, arg := range n.BoolExpr.Args {
			f, err := s.Condition(arg, negated)
			if err != nil {
				return nil, err
			}
			operands = append(operands, f)
		}
		return combine((n.BoolExpr.Boolop == pg.BoolExprType_AND_EXPR) != negated, operands), nil
	case *pg.Node_NullTest:
		return s.NullTest(n.NullTest.Arg, (n.NullTest.Nulltesttype == pg.NullTestType_IS_NOT_NULL) != negated)
	case *pg.Node_BooleanTest:
		return s.booleanTest(n.BooleanTest, negated)
	case *pg.Node_AExpr:
		return s.predicate(n.AExpr, negated)
	case *pg.Node_ColumnRef, *pg.Node_CoalesceExpr: // a boolean b is b = true
		return s.compare(node, plan.Equal, &pg.Node{Node: &pg.Node_AConst{AConst: &pg.A_Const{
			Val: &pg.A_Const_Boolval{Boolval: &pg.Boolean{Boolval: !negated}},
		}}})
	}
	return nil, ErrNotFilter
}

// NullTest reads IS NULL. Any column with cells has NULL flags, even one that does not rank.
func (s Reader) NullTest(node *pg.Node, negated bool) (*plan.Filter, error) {
	if _, _, column := s.follow(node); column != nil && column.Cells.Kind != cell.Opaque {
		return plan.IsNull(negated, column), nil
	}
	e, err := s.Expression(node, 0)
	if err != nil {
		return nil, err
	}
	return e.IsNull(negated), nil
}

// booleanTest reads IS [NOT] TRUE, FALSE or UNKNOWN. These are never NULL, so
// their negation is the plain complement.
func (s Reader) booleanTest(test *pg.BooleanTest, negated bool) (*plan.Filter, error) {
	kind := test.Booltesttype
	if kind == pg.BoolTestType_IS_UNKNOWN || kind == pg.BoolTestType_IS_NOT_UNKNOWN {
		return s.NullTest(test.Arg, (kind == pg.BoolTestType_IS_NOT_UNKNOWN) != negated)
	}
	f, err := s.Condition(test.Arg, kind == pg.BoolTestType_IS_FALSE || kind == pg.BoolTestType_IS_NOT_FALSE)
	if err != nil {
		return nil, err
	}
	if hasNot := kind == pg.BoolTestType_IS_NOT_TRUE || kind == pg.BoolTestType_IS_NOT_FALSE; hasNot != negated {
		return f.Fails(), nil
	}
	return f, nil
}

// predicate reads a comparison, BETWEEN, IN, ANY or ALL. The parser names IN "=",
// and NOT IN "<>".
func (s Reader) predicate(e *pg.A_Expr, negated bool) (*plan.Filter, error) {
	comparison, isComparison := Comparisons[query.BuiltinName(e.Name)]
	if negated {
		comparison = comparison.Not()
	}
	items := e.Rexpr.GetList().GetItems()
	switch kind := e.Kind; {
	case kind == pg.A_Expr_Kind_AEXPR_BETWEEN || kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN:
		return s.between(e.Lexpr, items, (kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN) != negated)
	case kind == pg.A_Expr_Kind_AEXPR_DISTINCT || kind == pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		return s.distinct(e.Lexpr, e.Rexpr, (kind == pg.A_Expr_Kind_AEXPR_DISTINCT) != negated)
	case !isComparison:
	case kind == pg.A_Expr_Kind_AEXPR_IN && e.Lexpr.GetRowExpr() != nil:
		return s.rowIn(e.Lexpr.GetRowExpr().Args, comparison, items)
	case kind == pg.A_Expr_Kind_AEXPR_OP && e.Lexpr.GetRowExpr() != nil && e.Rexpr.GetRowExpr() != nil:
		return s.compareRows(e.Lexpr.GetRowExpr().Args, comparison, e.Rexpr.GetRowExpr().Args)
	case kind == pg.A_Expr_Kind_AEXPR_OP:
		return s.compare(e.Lexpr, comparison, e.Rexpr)
	case kind == pg.A_Expr_Kind_AEXPR_IN && len(items) == 1: // PostgreSQL gives one item no common type
		return s.compare(e.Lexpr, comparison, items[0])
	case kind == pg.A_Expr_Kind_AEXPR_IN:
		return s.in(e.Lexpr, comparison, items)
	case kind == pg.A_Expr_Kind_AEXPR_OP_ANY || kind == pg.A_Expr_Kind_AEXPR_OP_ALL:
		return s.anyOf(e.Lexpr, comparison, e.Rexpr, (kind == pg.A_Expr_Kind_AEXPR_OP_ALL) != negated)
	}
	return nil, ErrNotFilter
}

// between reads BETWEEN as its two comparisons, or if outside as their opposites.
func (s Reader) between(node *pg.Node, bounds []*pg.Node, outside bool) (*plan.Filter, error) {
	var both []*plan.Filter
	for i, beyond := range []plan.Comparison{plan.Less, plan.Greater} {
		if !outside {
			beyond = beyond.Not()
		}
		f, err := s.compare(node, beyond, bounds[i])
		if err != nil {
			return nil, err
		}
		both = append(both, f)
	}
	return combine(!outside, both), nil
}

// distinct reads IS DISTINCT FROM, or if not wanted its opposite. Neither is ever NULL.
func (s Reader) distinct(left, right *pg.Node, wanted bool) (*plan.Filter, error) {
	equal, err := s.compare(left, plan.Equal, right)
	if err != nil {
		return nil, err
	}
	var nulls []*plan.Filter
	for _, side := range []*pg.Node{left, right} {
		null, err := s.isNull(side)
		if err != nil {
			return nil, err
		}
		nulls = append(nulls, null)
	}
	same := plan.Any(equal, plan.All(nulls...))
	if wanted {
		return same.Fails(), nil
	}
	return same, nil
}

// isNull is NullTest, for what may be a constant of any type.
func (s Reader) isNull(node *pg.Node) (*plan.Filter, error) {
	if !s.IsConstant(node) {
		return s.NullTest(node, false)
	}
	v, err := s.Constant(node, pgtype.TextOID)
	return plan.Always(v.Binary == nil), err
}

// rowIn reads (a, b) IN (…), which any row may satisfy, or NOT IN, which all must.
func (s Reader) rowIn(fields []*pg.Node, c plan.Comparison, rows []*pg.Node) (*plan.Filter, error) {
	var filters []*plan.Filter
	for _, row := range rows {
		filter, err := s.compareRows(fields, c, row.GetRowExpr().GetArgs())
		if err != nil {
			return nil, err
		}
		filters = append(filters, filter)
	}
	return combine(c != plan.Equal, filters), nil
}
