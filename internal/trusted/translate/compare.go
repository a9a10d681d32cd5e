package translate

import (
	"fmt"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"
)

// MaxTests bounds a statement's comparisons, each of which costs a pass over the table.
const MaxTests = 2048

// A subject is what constants are compared with.
type subject struct {
	oid    uint32       // its type
	hashed *plan.Column // a column that has only equality
	expr   *plan.Expr   // or else an expression
}

// subject reads the side of a comparison that has columns.
func (s Reader) subject(node *pg.Node) (subject, error) {
	// For char(n) the cast drops the padding, as the hash does.
	if column := s.CastToText(node); column != nil && plan.IsText(column.BaseType) && column.Cells.Kind == cell.Hashed {
		return subject{oid: pgtype.TextOID, hashed: column}, nil
	}
	if _, _, column := s.follow(node); column != nil && column.Cells.Kind == cell.Hashed {
		return subject{oid: column.BaseType, hashed: column}, nil
	}
	e, err := s.Expression(node, 0)
	if err != nil {
		return subject{}, err
	}
	return subject{oid: typeFor[e.Kind], expr: e}, nil
}

// compare reads one comparison. Its sides are not both constant.
func (s Reader) compare(left *pg.Node, c plan.Comparison, right *pg.Node) (*plan.Filter, error) {
	if s.IsConstant(left) {
		left, right, c = right, left, c.Mirror()
	}
	subject, err := s.subject(left)
	if err != nil {
		return nil, err
	}
	switch {
	case s.IsConstant(right):
		v, err := s.Constant(right, subject.oid)
		if err != nil {
			return nil, err
		}
		return s.test(subject, c, v)
	case subject.hashed != nil:
		if e, ok := s.Equality(left, right); ok && !c.NeedsOrder() {
			return e.Filter(c != plan.Equal), s.countTest()
		}
		return nil, fmt.Errorf("compares column %q in a way that the servers cannot", subject.hashed.Name)
	}
	other, err := s.Expression(right, 0)
	if err != nil {
		return nil, err
	}
	return s.order(subject.expr, c, other)
}

// compareRows compares field by field, as keyset paging does:
//
//	(a, b) =  (x, y)  is  a = x AND b = y
//	(a, b) <> (x, y)  is  a <> x OR b <> y
//	(a, b) <= (x, y)  is  a < x OR a = x AND b <= y
func (s Reader) compareRows(left []*pg.Node, c plan.Comparison, right []*pg.Node) (*plan.Filter, error) {
	if len(left) == 0 || len(left) != len(right) {
		return nil, ErrNotFilter
	}
	if len(left) == 1 {
		return s.compare(left[0], c, right[0])
	}
	rest, err := s.compareRows(left[1:], c, right[1:])
	if err != nil {
		return nil, err
	}
	if c != plan.Less|plan.Greater {
		equal, err := s.compare(left[0], plan.Equal, right[0])
		if err != nil {
			return nil, err
		}
		rest = plan.All(equal, rest)
	}
	if c == plan.Equal {
		return rest, nil
	}
	strictly, err := s.compare(left[0], c&^plan.Equal, right[0])
	if err != nil {
		return nil, err
	}
	return plan.Any(strictly, rest), nil
}

// in reads IN, which any item may satisfy, or NOT IN, which all must.
func (s Reader) in(node *pg.Node, c plan.Comparison, items []*pg.Node) (*plan.Filter, error) {
	subject, err := s.subject(node)
	if err != nil {
		return nil, err
	}
	values, err := s.List(items, subject.oid)
	if err != nil {
		return nil, err
	}
	return s.testEach(subject, c, values, c != plan.Equal)
}

// anyOf reads a comparison with ANY of an array, or with ALL of it.
func (s Reader) anyOf(node *pg.Node, c plan.Comparison, array *pg.Node, all bool) (*plan.Filter, error) {
	subject, err := s.subject(node)
	if err != nil {
		return nil, err
	}
	values, err := s.Array(array, subject.oid)
	if err != nil {
		return nil, err
	}
	return s.testEach(subject, c, values, all)
}

// testEach compares a subject with some constants, of which all or any must pass.
func (s Reader) testEach(subject subject, c plan.Comparison, values []meaning.Value, all bool) (*plan.Filter, error) {
	var filters []*plan.Filter
	for _, v := range values {
		filter, err := s.test(subject, c, v)
		if err != nil {
			return nil, err
		}
		filters = append(filters, filter)
	}
	return combine(all, filters), nil
}

// test compares a subject with one constant.
func (s Reader) test(subject subject, c plan.Comparison, v meaning.Value) (*plan.Filter, error) {
	column := subject.hashed
	if column == nil {
		if crossesZones(subject.expr.Kind, cell.TypeOf(v.OID).Kind) {
			return s.orderAcrossZones(subject.expr, c, v)
		}
		other, err := v.Expr()
		if err != nil {
			return nil, err
		}
		return s.order(subject.expr, c, other)
	}
	switch {
	case c.NeedsOrder():
		return nil, fmt.Errorf("compares column %q of type %s other than for equality", column.Name, column.TypeName)
	case !v.Meets(subject.oid):
		return nil, fmt.Errorf("compares column %q with a value of another type", column.Name)
	case plan.IsText(v.OID):
		v.Binary = v.Text(subject.oid)
	}
	return column.Equals(v.Binary, c != plan.Equal), s.countTest()
}

// order compares two linear expressions.
func (s Reader) order(a *plan.Expr, c plan.Comparison, b *plan.Expr) (*plan.Filter, error) {
	if a.IsConstant() && b.IsConstant() { // from a subquery's select list, so not folded
		return nil, meaning.ErrNotConstant
	}
	if err := s.countTest(); err != nil {
		return nil, err
	}
	return plan.Compare(a, c, b)
}

// countTest notes one more test, and refuses it if that is too many.
func (s Reader) countTest() error {
	*s.Tests++
	if *s.Tests > MaxTests {
		return fmt.Errorf("has more than %d comparisons", MaxTests)
	}
	return nil
}
