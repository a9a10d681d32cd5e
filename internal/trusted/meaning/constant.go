package meaning

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
)

// ErrNotConstant reports a constant that only running the statement would give.
var ErrNotConstant = errors.New("has a constant that the proxy cannot evaluate")

// These are stable, but differ between the proxy's statements and the user's.
var perStatement = []string{"statement_timestamp", "current_query"}

// IsConstant reports whether an expression has one value for the whole statement,
// which the sidecar can compute beforehand. Stable functions such as now() count,
// because it does so in the statement's own transaction.
func (s *Session) IsConstant(node *pg.Node) bool {
	// Literals and parameters are read before a statement runs. All else is
	// computed as it runs, perhaps under a setting that it has changed.
	settled := !s.ChangesSettings()
	constant := true
	query.Walk(node, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.FuncCall:
			name := query.FunctionName(n)
			constant = constant && settled && s.Traits[name].Scalar() && !slices.Contains(perStatement, name)
		case *pg.TypeCast:
			constant = constant && (settled || n.Arg.GetAConst() != nil || n.Arg.GetParamRef() != nil)
		case *pg.A_Expr, *pg.CaseExpr, *pg.CoalesceExpr, *pg.MinMaxExpr, *pg.SQLValueFunction:
			constant = constant && settled
		case *pg.A_Const, *pg.ParamRef, *pg.BoolExpr, *pg.NullTest, *pg.BooleanTest, *pg.TypeName, *pg.CaseWhen,
			*pg.A_ArrayExpr, *pg.NamedArgExpr, *pg.List, *pg.String, *pg.Integer, *pg.Float, *pg.Boolean:
		default:
			constant = false
		}
		return constant
	})
	return constant
}

// IsUntyped reports whether a node is a literal that takes its type from its context.
func IsUntyped(node *pg.Node) bool {
	return node.GetAConst().GetSval() != nil || node.GetAConst().GetIsnull()
}

// A Value is a constant as the sidecar computed it.
type Value struct {
	OID    uint32
	Binary []byte // nil is NULL
}

// Is reports whether a boolean value is the given one. NULL is neither.
func (v Value) Is(truth bool) bool { return len(v.Binary) == 1 && (v.Binary[0] == 1) == truth }

// Expr returns the value as a constant of a linear expression.
func (v Value) Expr() (*plan.Expr, error) {
	t := cell.TypeOf(v.OID)
	switch {
	case !t.Kind.Ordered():
		return nil, errors.New("has a constant of a type that does not rank")
	case v.Binary == nil:
		return plan.Constant(t.Kind, nil), nil
	}
	e := plan.Constant(t.Kind, new(t.Number(v.Binary)))
	switch v.OID {
	case pgtype.NumericOID:
		return e.WithPlaces(cell.Places(v.Binary)), nil
	case pgtype.Int2OID:
		return e.AsSmallint(), nil
	}
	return e, nil
}

// Text returns what a text value is compared as, beside a column of some type.
// A char(n) counts without its padding, and so does a varchar that meets one.
func (v Value) Text(oid uint32) []byte {
	if v.Binary != nil && (v.OID == pgtype.BPCharOID || oid == pgtype.BPCharOID && v.OID == pgtype.VarcharOID) {
		return v.Binary[:len(bytes.TrimRight(v.Binary, " "))]
	}
	return v.Binary
}

// Meets reports whether a value equals a column's just when their canonical forms do.
func (v Value) Meets(oid uint32) bool {
	if plan.IsText(v.OID) && plan.IsText(oid) {
		// A varchar that meets a char(n) would lose its own trailing spaces.
		return oid != pgtype.VarcharOID || v.OID != pgtype.BPCharOID
	}
	return v.OID == oid || cell.TypeOf(v.OID).Kind.IsInteger() && cell.TypeOf(oid).Kind.IsInteger()
}

// literal reads the commonest constants without asking the sidecar, which keeps a
// look-up quick. It takes only integers and strings, which no setting affects.
func (s *Session) literal(node *pg.Node, context uint32) (v Value, ok bool) {
	param := query.Param{Type: context}
	switch constant, n := node.GetAConst(), int(node.GetParamRef().GetNumber()); {
	case constant.GetIval() != nil:
		return Value{pgtype.Int4OID, binary.BigEndian.AppendUint32(nil, uint32(constant.GetIval().Ival))}, true
	case constant.GetSval() != nil:
		param.Value = []byte(constant.GetSval().Sval)
	case n >= 1 && n <= len(s.Params):
		param = s.Params[n-1]
	default:
		return v, false
	}
	switch kind := cell.TypeOf(param.Type).Kind; {
	case plan.IsText(param.Type) || param.Binary && kind == cell.Hashed:
		return Value{param.Type, param.Value}, true
	case !kind.IsInteger():
		return v, false
	case param.Binary:
		return Value{param.Type, param.Value}, true
	}
	// PostgreSQL accepts more forms, such as " 1". The sidecar reads those.
	n, err := strconv.ParseInt(string(param.Value), 10, 64)
	return Value{param.Type, binary.BigEndian.AppendUint64(nil, uint64(n))}, err == nil
}

// evaluate has the sidecar compute a constant expression inside some SQL, in
// which %s stands for the expression, and ? for a NULL of the given type.
func (s *Session) evaluate(format string, oid uint32, node *pg.Node) ([]Value, error) {
	params := s.Params
	if strings.Contains(format, "?") { // before the user's text goes in, which may have one too
		params = append(slices.Clone(params), query.Param{Type: oid})
		format = strings.ReplaceAll(format, "?", fmt.Sprint("$", len(params)))
	}
	text, err := Deparse(node)
	if err != nil {
		return nil, ErrNotConstant
	}
	return s.Ask("SELECT "+fmt.Sprintf(format, "("+text+")"), params...)
}

// Constant evaluates an expression, in a context that gives an untyped literal a type.
func (s *Session) Constant(node *pg.Node, context uint32) (Value, error) {
	if v, ok := s.literal(node, context); ok {
		return v, nil
	}
	format := "%s"
	if IsUntyped(node) && context != 0 {
		format = "coalesce(?, %s)"
	}
	values, err := s.evaluate(format, context, node)
	if err != nil {
		return Value{}, err
	}
	return values[0], nil
}

// List evaluates the items of IN, which PostgreSQL gives one type with the subject's.
func (s *Session) List(items []*pg.Node, subject uint32) ([]Value, error) {
	// ARRAY picks a common type as IN does. Its first element stands for the subject.
	typed := append([]*pg.Node{pg.MakeParamRefNode(int32(len(s.Params)+1), 0)}, items...)
	array := &pg.Node{Node: &pg.Node_AArrayExpr{AArrayExpr: &pg.A_ArrayExpr{Elements: typed}}}
	if !s.IsConstant(array) {
		return nil, errors.New("has an IN list that is not constant")
	}
	values, err := s.evaluate("pg_catalog.unnest(%s) WHERE ? IS NULL", subject, array)
	if err != nil {
		return nil, err
	}
	return values[1:], nil
}

// Array evaluates the operand of ANY or ALL. A NULL array is as unknown as an array of one NULL.
func (s *Session) Array(node *pg.Node, subject uint32) ([]Value, error) {
	switch {
	case !s.IsConstant(node):
		return nil, errors.New("has an array that is not constant")
	case IsUntyped(node):
		return s.evaluate("pg_catalog.unnest(coalesce(%s, ARRAY[?]))", subject, node)
	}
	// The literal '{NULL}' would depend on array_nulls.
	return s.evaluate("pg_catalog.unnest(%[1]s) UNION ALL SELECT NULL WHERE %[1]s IS NULL", subject, node)
}

// Deparse prints a constant expression, whose nodes the deparser all knows. The
// text must parse back to the same tree, so a slip there costs only a fallback.
func Deparse(node *pg.Node) (string, error) {
	want, err := pg.Parse("SELECT 0")
	if err != nil {
		return "", err
	}
	want.Stmts[0].Stmt.GetSelectStmt().TargetList[0].GetResTarget().Val = proto.CloneOf(node)
	text, err := pg.Deparse(want)
	if err != nil {
		return "", ErrNotConstant
	}
	got, err := pg.Parse(text)
	if err != nil || len(got.Stmts) != 1 || !proto.Equal(Unplaced(got.Stmts[0].Stmt), Unplaced(want.Stmts[0].Stmt)) {
		return "", ErrNotConstant
	}
	return strings.TrimPrefix(text, "SELECT "), nil
}

// Unplaced clears a tree's locations.
func Unplaced(tree *pg.Node) *pg.Node {
	query.Walk(tree, func(m proto.Message) bool {
		message := m.ProtoReflect()
		if field := message.Descriptor().Fields().ByName("location"); field != nil {
			message.Clear(field)
		}
		return true
	})
	return tree
}

// TakesAll reports whether a SELECT's LIMIT and OFFSET, if it has them, leave out no row.
func (s *Session) TakesAll(n *pg.SelectStmt) bool {
	count, known := s.rowCount(n.LimitCount)
	return known && count.Binary == nil && s.SkipsNone(n)
}

// SkipsNone reports whether a SELECT's OFFSET is missing, NULL or 0.
func (s *Session) SkipsNone(n *pg.SelectStmt) bool {
	offset, known := s.rowCount(n.LimitOffset)
	return known && (offset.Binary == nil || cell.TypeOf(offset.OID).Kind.IsInteger() && schema.Integer(offset.Binary) == 0)
}

// rowCount evaluates a LIMIT or an OFFSET. One that is missing is NULL.
func (s *Session) rowCount(node *pg.Node) (v Value, known bool) {
	if node == nil || !s.IsConstant(node) {
		return Value{}, node == nil
	}
	v, err := s.Constant(node, pgtype.Int8OID)
	return v, err == nil
}
