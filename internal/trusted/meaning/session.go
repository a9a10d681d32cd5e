// Package meaning tells the planner what a statement's constants and names mean.
//
// That depends on the session: on its settings, and on what names find along
// search_path. The proxy keeps no copy of either. Wherever the planner would have to
// assume, a [Session] asks the sidecar session that will run the statement.
//
// An error from this package is an obstacle: it says what the servers cannot do.
package meaning

import (
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// A Session answers questions about one statement.
type Session struct {
	*query.Bound
	// Failure is that of the sidecar, which ends the statement.
	Failure error
	answers map[string]bool // to Confirm's questions
}

// New returns the session in which a statement is bound.
func New(b *query.Bound) *Session { return &Session{Bound: b, answers: map[string]bool{}} }

// Ask has the sidecar run a SELECT of one column. If that fails, the failure is
// kept in Failure, and nothing more is asked.
func (s *Session) Ask(sql string, params ...query.Param) ([]Value, error) {
	if s.Failure != nil {
		return nil, ErrNotConstant
	}
	oid, results, err := s.Evaluate(sql, params)
	if err != nil {
		s.Failure = err
		return nil, ErrNotConstant
	}
	values := make([]Value, len(results))
	for i, result := range results {
		values[i] = Value{oid, result}
	}
	return values, nil
}

// Confirm reports whether a SELECT of one boolean gives true. It asks each
// question once a statement. The SQL must hold none of the user's text.
func (s *Session) Confirm(sql string) bool {
	answer, asked := s.answers[sql]
	if !asked {
		values, err := s.Ask(sql)
		answer = err == nil && len(values) == 1 && values[0].Is(true)
		s.answers[sql] = answer
	}
	return answer
}

// ChangesSettings reports whether the statement may change a setting as it runs,
// after the planner has asked its questions.
func (s *Session) ChangesSettings() bool { return slices.Contains(s.Functions, "set_config") }

// AsParsed returns a condition as PostgreSQL's parser reads it. Under
// transform_null_equals, x = NULL and NULL = x both mean x IS NULL.
func (s *Session) AsParsed(node *pg.Node) *pg.Node {
	e := node.GetAExpr()
	if e.GetKind() != pg.A_Expr_Kind_AEXPR_OP || !slices.Equal(query.Names(e.Name), []string{"="}) {
		return node
	}
	operand, other := e.Lexpr, e.Rexpr
	if operand.GetAConst().GetIsnull() {
		operand, other = other, operand
	}
	if !other.GetAConst().GetIsnull() || !s.Confirm("SELECT (0 = NULL) IS NOT NULL") {
		return node
	}
	return &pg.Node{Node: &pg.Node_NullTest{NullTest: &pg.NullTest{Arg: operand, Nulltesttype: pg.NullTestType_IS_NULL}}}
}

// castTypes has the types that the planner follows a cast to.
var castTypes = map[string]uint32{
	"int2": pgtype.Int2OID, "int4": pgtype.Int4OID, "int8": pgtype.Int8OID, "numeric": pgtype.NumericOID,
	"float4": pgtype.Float4OID, "float8": pgtype.Float8OID, "text": pgtype.TextOID,
}

// CastType returns the one of castTypes that a name stands for, or 0. A user's
// type can hide a bare name. The grammar qualifies SQL's own, such as integer.
func (s *Session) CastType(name *pg.TypeName) uint32 {
	oid, known := castTypes[query.BuiltinName(name.Names)]
	if !known || len(name.ArrayBounds) > 0 {
		return 0
	}
	if len(name.Names) == 1 && !s.Confirm("SELECT pg_catalog.pg_type_is_visible("+strconv.Itoa(int(oid))+")") {
		return 0
	}
	return oid
}

// BuiltinFunction returns the name of the function of PostgreSQL's that a call
// means, or "" if it may mean a user's.
func (s *Session) BuiltinFunction(call *pg.FuncCall) string {
	name := query.BuiltinName(call.Funcname)
	if len(call.Funcname) == 1 && s.Traits[name].Overloaded {
		return ""
	}
	return name
}

var summaries = []string{"min", "max", "count", "sum", "avg"}

// SummaryName returns one of summaries for a call of that aggregate of
// PostgreSQL's, or else "". A call of one argument can also be a cast to a
// user's type of that name, unless it is a row type.
func (s *Session) SummaryName(call *pg.FuncCall) string {
	name := s.BuiltinFunction(call)
	if !slices.Contains(summaries, name) {
		return ""
	}
	if call.AggStar || len(call.Funcname) > 1 {
		return name
	}
	named := "pg_catalog.to_regtype('" + name + "')"
	if !s.Confirm("SELECT " + named + " IS NULL OR EXISTS (SELECT FROM pg_catalog.pg_class WHERE reltype = " + named + ")") {
		return ""
	}
	return name
}
