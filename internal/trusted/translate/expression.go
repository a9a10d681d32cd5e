package translate

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// typeFor gives an untyped literal the type of what it meets. Where PostgreSQL
// would take a narrower one, the literal has the same value in this.
var typeFor = map[cell.Kind]uint32{
	cell.Integer: pgtype.Int4OID, cell.Bigint: pgtype.Int8OID, cell.Numeric: pgtype.NumericOID, cell.Real: pgtype.Float4OID,
	cell.Double: pgtype.Float8OID, cell.Date: pgtype.DateOID, cell.Time: pgtype.TimeOID, cell.Timestamp: pgtype.TimestampOID,
	cell.TimestampTZ: pgtype.TimestamptzOID, cell.Boolean: pgtype.BoolOID, cell.Interval: pgtype.IntervalOID,
}

// Expression reads a linear expression. An untyped literal gets the type context.
func (s Reader) Expression(node *pg.Node, context uint32) (*plan.Expr, error) {
	e, err := s.polynomial(node, context)
	if err == nil && e.Curved() {
		return nil, errCurved
	}
	return e, err
}

// polynomial reads columns and constants under +, −, *, casts between numbers, / by a
// constant, coalesce, extract(epoch), squares and abs.
func (s Reader) polynomial(node *pg.Node, context uint32) (*plan.Expr, error) {
	at, inner, column := s.follow(node)
	if column != nil {
		if !column.Cells.Kind.Ordered() {
			return nil, fmt.Errorf("uses column %q of type %s, which does not rank", column.Name, column.TypeName)
		}
		return column.Expr(), nil
	}
	if at != s { // a subquery has already typed its own literals
		return at.polynomial(inner, 0)
	}
	if s.IsConstant(node) {
		v, err := s.Constant(node, context)
		if err != nil {
			return nil, err
		}
		return v.Expr()
	}
	switch n := node.Node.(type) {
	case *pg.Node_TypeCast:
		return s.cast(n.TypeCast)
	case *pg.Node_AExpr:
		if name, _ := s.call(node); name == "" {
			return s.operator(n.AExpr)
		}
	case *pg.Node_CoalesceExpr:
		if args := n.CoalesceExpr.Args; len(args) == 2 {
			column, fill, err := s.operands(args[0], args[1], true)
			if err != nil {
				return nil, err
			}
			return column.Coalesce(fill)
		}
	case *pg.Node_FuncCall:
		if call := n.FuncCall; s.BuiltinFunction(call) == "extract" && len(call.Args) == 2 &&
			strings.EqualFold(call.Args[0].GetAConst().GetSval().GetSval(), "epoch") {
			e, err := s.polynomial(call.Args[1], 0)
			if err != nil {
				return nil, err
			}
			return e.Epoch()
		}
	}
	return s.bend(node)
}

// operands reads two expressions that meet. An untyped one takes the other's
// type if that is a number, or if alike is set.
func (s Reader) operands(left, right *pg.Node, alike bool) (a, b *plan.Expr, err error) {
	if meaning.IsUntyped(left) && !meaning.IsUntyped(right) {
		b, a, err = s.operands(right, left, alike)
		return a, b, err
	}
	if a, err = s.polynomial(left, 0); err != nil {
		return nil, nil, err
	}
	if meaning.IsUntyped(right) && !a.Kind.IsNumber() && !alike {
		return nil, nil, plan.ErrNotLinear
	}
	b, err = s.polynomial(right, typeFor[a.Kind])
	if err == nil && meaning.IsUntyped(right) && b.Kind == cell.Integer {
		b = b.AsSmallint() // so that it does not widen a
	}
	return a, b, err
}

// cast reads a cast to a type of number.
func (s Reader) cast(c *pg.TypeCast) (*plan.Expr, error) {
	oid := s.CastType(c.TypeName)
	kind := cell.TypeOf(oid).Kind
	if !kind.IsNumber() {
		return nil, plan.ErrNotLinear
	}
	var precision int
	var scale *int
	for i, modifier := range c.TypeName.Typmods { // numeric(p) or numeric(p, s)
		number := modifier.GetAConst().GetIval()
		if number == nil {
			return nil, plan.ErrNotLinear
		}
		if i == 0 {
			precision, scale = int(number.Ival), new(0)
		} else {
			scale = new(int(number.Ival))
		}
	}
	e, err := s.polynomial(c.Arg, 0)
	if err != nil {
		return nil, err
	}
	e, err = e.Cast(kind, scale)
	switch {
	case err != nil:
		return nil, err
	case scale != nil:
		return e.Within(cell.Power(10, precision-*scale)), nil
	case oid == pgtype.Int2OID:
		return e.AsSmallint(), nil
	}
	return e, nil
}

// operator reads a sign, or one of the four operations.
func (s Reader) operator(e *pg.A_Expr) (*plan.Expr, error) {
	name := query.BuiltinName(e.Name)
	adds, scales := name == "+" || name == "-", e.Lexpr != nil && (name == "*" || name == "/")
	if e.Kind != pg.A_Expr_Kind_AEXPR_OP || !adds && !scales {
		return nil, plan.ErrNotLinear
	}
	if e.Lexpr == nil {
		operand, err := s.polynomial(e.Rexpr, 0)
		switch {
		case err != nil || name == "+":
			return operand, err
		case operand.Kind == cell.Time: // becomes an interval
			return nil, plan.ErrNotLinear
		}
		return operand.Negate()
	}
	// An untyped literal is a time when subtracted from one, but an interval when added.
	a, b, err := s.operands(e.Lexpr, e.Rexpr, name == "-")
	if err != nil {
		return nil, err
	}
	if a.IsConstant() && b.IsConstant() { // from a subquery's select list, so not folded
		return nil, meaning.ErrNotConstant
	}
	return plan.Operate(name, a, b)
}
