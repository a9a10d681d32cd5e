package rewrite

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
)

// maxTests bounds a statement's comparisons, each of which costs a pass over the table.
const maxTests = 2048

var errNotFilter = errors.New("is not built from comparisons, IN, IS NULL, AND, OR and NOT")

var comparisons = map[string]plan.Comparison{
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

// condition returns the filter for where node is true, or if negated for where
// it is false. Where it is NULL both fail.
func (s *scope) condition(node *pg.Node, negated bool) (*plan.Filter, error) {
	at, node, _ := s.follow(node)
	if s = at; s.isConstant(node) {
		v, err := s.constant(node, pgtype.BoolOID)
		return plan.Always(len(v.binary) == 1 && (v.binary[0] == 1) != negated), err
	}
	switch n := node.Node.(type) {
	case *pg.Node_BoolExpr:
		if n.BoolExpr.Boolop == pg.BoolExprType_NOT_EXPR {
			return s.condition(n.BoolExpr.Args[0], !negated)
		}
		var operands []*plan.Filter
		for _, arg := range n.BoolExpr.Args {
			f, err := s.condition(arg, negated)
			if err != nil {
				return nil, err
			}
			operands = append(operands, f)
		}
		return combine((n.BoolExpr.Boolop == pg.BoolExprType_AND_EXPR) != negated, operands), nil
	case *pg.Node_NullTest:
		return s.nullTest(n.NullTest.Arg, (n.NullTest.Nulltesttype == pg.NullTestType_IS_NOT_NULL) != negated)
	case *pg.Node_BooleanTest:
		return s.booleanTest(n.BooleanTest, negated)
	case *pg.Node_AExpr:
		return s.predicate(n.AExpr, negated)
	case *pg.Node_ColumnRef, *pg.Node_CoalesceExpr:
		return s.compare(node, plan.Equal, &pg.Node{Node: &pg.Node_AConst{AConst: &pg.A_Const{
			Val: &pg.A_Const_Boolval{Boolval: &pg.Boolean{Boolval: !negated}},
		}}})
	}
	return nil, errNotFilter
}

func (s *scope) nullTest(node *pg.Node, negated bool) (*plan.Filter, error) {
	if _, _, column := s.follow(node); column != nil && column.Cells.Kind != cell.Opaque {
		return plan.IsNull(negated, column), nil
	}
	e, err := s.expression(node, 0)
	if err != nil {
		return nil, err
	}
	return e.IsNull(negated), nil
}

func (s *scope) booleanTest(test *pg.BooleanTest, negated bool) (*plan.Filter, error) {
	switch kind := test.Booltesttype; kind {
	case pg.BoolTestType_IS_UNKNOWN, pg.BoolTestType_IS_NOT_UNKNOWN:
		return s.nullTest(test.Arg, (kind == pg.BoolTestType_IS_NOT_UNKNOWN) != negated)
	default:
		f, err := s.condition(test.Arg, kind == pg.BoolTestType_IS_FALSE || kind == pg.BoolTestType_IS_NOT_FALSE)
		if err == nil && (kind == pg.BoolTestType_IS_NOT_TRUE || kind == pg.BoolTestType_IS_NOT_FALSE) != negated {
			f = f.Fails()
		}
		return f, err
	}
}

func (s *scope) predicate(e *pg.A_Expr, negated bool) (*plan.Filter, error) {
	comparison, isComparison := comparisons[builtinName(e.Name)]
	if negated {
		comparison = comparison.Not()
	}
	items := e.Rexpr.GetList().GetItems()
	switch kind := e.Kind; {
	case kind == pg.A_Expr_Kind_AEXPR_BETWEEN || kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN:
		return s.between(e.Lexpr, items, (kind == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN) != negated)
	case !isComparison:
	case kind == pg.A_Expr_Kind_AEXPR_OP && e.Lexpr.GetRowExpr() != nil && e.Rexpr.GetRowExpr() != nil:
		return s.compareRows(e.Lexpr.GetRowExpr().Args, comparison, e.Rexpr.GetRowExpr().Args)
	case kind == pg.A_Expr_Kind_AEXPR_OP:
		return s.compare(e.Lexpr, comparison, e.Rexpr)
	case kind == pg.A_Expr_Kind_AEXPR_IN && len(items) == 1:
		return s.compare(e.Lexpr, comparison, items[0])
	case kind == pg.A_Expr_Kind_AEXPR_IN:
		return s.in(e.Lexpr, comparison, items)
	case kind == pg.A_Expr_Kind_AEXPR_OP_ANY || kind == pg.A_Expr_Kind_AEXPR_OP_ALL:
		return s.anyOf(e.Lexpr, comparison, e.Rexpr, (kind == pg.A_Expr_Kind_AEXPR_OP_ALL) != negated)
	}
	return nil, errNotFilter
}

func (s *scope) between(node *pg.Node, bounds []*pg.Node, outside bool) (*plan.Filter, error) {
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

// A subject is what constants are compared with.
type subject struct {
	oid    uint32       // its type
	hashed *plan.Column // a column that has only equality
	expr   *plan.Expr   // or else an expression
}

func (s *scope) subject(node *pg.Node) (subject, error) {
	// For char(n) the cast drops the padding, as the hash does.
	if column := s.castToText(node); column != nil && plan.IsText(column.BaseType) && column.Cells.Kind == cell.Hashed {
		return subject{oid: pgtype.TextOID, hashed: column}, nil
	}
	if _, _, column := s.follow(node); column != nil && column.Cells.Kind == cell.Hashed {
		return subject{oid: column.BaseType, hashed: column}, nil
	}
	e, err := s.expression(node, 0)
	if err != nil {
		return subject{}, err
	}
	return subject{oid: typeFor[e.Kind], expr: e}, nil
}

func (s *scope) compare(left *pg.Node, c plan.Comparison, right *pg.Node) (*plan.Filter, error) {
	if s.isConstant(left) {
		left, right, c = right, left, c.Mirror()
	}
	subject, err := s.subject(left)
	if err != nil {
		return nil, err
	}
	switch {
	case s.isConstant(right):
		v, err := s.constant(right, subject.oid)
		if err != nil {
			return nil, err
		}
		return s.test(subject, c, v)
	case subject.hashed != nil:
		if e, ok := s.equality(left, right); ok && c == c.Mirror() {
			return e.Filter(c != plan.Equal), s.countTest()
		}
		return nil, fmt.Errorf("compares column %q in a way that the servers cannot", subject.hashed.Name)
	}
	other, err := s.expression(right, 0)
	if err != nil {
		return nil, err
	}
	return s.order(subject.expr, c, other)
}

// compareRows compares field by field, as keyset paging does.
func (s *scope) compareRows(left []*pg.Node, c plan.Comparison, right []*pg.Node) (*plan.Filter, error) {
	if len(left) == 0 || len(left) != len(right) {
		return nil, errNotFilter
	}
	if len(left) == 1 {
		return s.compare(left[0], c, right[0])
	}
	rest, err := s.compareRows(left[1:], c, right[1:])
	if err == nil && c != plan.Less|plan.Greater {
		var equal *plan.Filter
		if equal, err = s.compare(left[0], plan.Equal, right[0]); err == nil {
			rest = plan.All(equal, rest)
		}
	}
	if err != nil || c == plan.Equal {
		return rest, err
	}
	first, err := s.compare(left[0], c&^plan.Equal, right[0])
	return plan.Any(first, rest), err
}

func (s *scope) in(node *pg.Node, c plan.Comparison, items []*pg.Node) (*plan.Filter, error) {
	subject, err := s.subject(node)
	if err != nil {
		return nil, err
	}
	values, err := s.list(items, subject.oid)
	if err != nil {
		return nil, err
	}
	return s.testEach(subject, c, values, c != plan.Equal)
}

func (s *scope) anyOf(node *pg.Node, c plan.Comparison, array *pg.Node, all bool) (*plan.Filter, error) {
	subject, err := s.subject(node)
	if err != nil {
		return nil, err
	}
	values, err := s.array(array, subject.oid)
	if err != nil {
		return nil, err
	}
	return s.testEach(subject, c, values, all)
}

func (s *scope) testEach(subject subject, c plan.Comparison, values []value, all bool) (*plan.Filter, error) {
	filters := make([]*plan.Filter, len(values))
	for i, v := range values {
		var err error
		if filters[i], err = s.test(subject, c, v); err != nil {
			return nil, err
		}
	}
	return combine(all, filters), nil
}

func (s *scope) test(subject subject, c plan.Comparison, v value) (_ *plan.Filter, err error) {
	column := subject.hashed
	if column == nil {
		if v, err = s.convertTime(v, subject.expr.Kind); err != nil {
			return nil, err
		}
		other, err := v.expr()
		if err != nil {
			return nil, err
		}
		return s.order(subject.expr, c, other)
	}
	switch {
	case c != c.Mirror():
		return nil, fmt.Errorf("compares column %q of type %s other than for equality", column.Name, column.TypeName)
	case !v.meets(subject.oid):
		return nil, fmt.Errorf("compares column %q with a value of another type", column.Name)
	case plan.IsText(v.oid):
		v.binary = v.text(subject.oid)
	}
	return column.Equals(v.binary, c != plan.Equal), s.countTest()
}

func (s *scope) order(a *plan.Expr, c plan.Comparison, b *plan.Expr) (*plan.Filter, error) {
	if a.IsConstant() && b.IsConstant() {
		return nil, errNotConstant
	}
	if err := s.countTest(); err != nil {
		return nil, err
	}
	return plan.Compare(a, c, b)
}

func (p *planner) countTest() error {
	if p.tests++; p.tests > maxTests {
		return fmt.Errorf("has more than %d comparisons", maxTests)
	}
	return nil
}
