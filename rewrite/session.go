package rewrite

import (
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// A statement's meaning depends on its session: on settings, and on what its
// names find along search_path. The planner keeps no copy of either. Wherever it
// would have to assume, it asks the sidecar session that will run the statement.

// ask has the sidecar run a SELECT of one column. If that fails, the failure is
// kept for Plan to return, and nothing more is asked.
func (p *planner) ask(sql string, params ...query.Param) ([]value, error) {
	if p.failure != nil {
		return nil, errNotConstant
	}
	oid, results, err := p.Evaluate(sql, params)
	if err != nil {
		p.failure = err
		return nil, errNotConstant
	}
	values := make([]value, len(results))
	for i, result := range results {
		values[i] = value{oid, result}
	}
	return values, nil
}

// confirm reports whether a SELECT of one boolean gives true. It asks each
// question once a statement. The SQL must hold none of the user's text.
func (p *planner) confirm(sql string) bool {
	answer, asked := p.answers[sql]
	if !asked {
		values, err := p.ask(sql)
		answer = err == nil && len(values) == 1 && values[0].is(true)
		p.answers[sql] = answer
	}
	return answer
}

// changesSettings reports whether the statement may change a setting as it runs,
// after the planner has asked its questions.
func (p *planner) changesSettings() bool { return slices.Contains(p.Functions, "set_config") }

// asParsed returns a condition as PostgreSQL's parser reads it. Under
// transform_null_equals, x = NULL and NULL = x both mean x IS NULL.
func (p *planner) asParsed(node *pg.Node) *pg.Node {
	e := node.GetAExpr()
	if e.GetKind() != pg.A_Expr_Kind_AEXPR_OP || !slices.Equal(query.Names(e.Name), []string{"="}) {
		return node
	}
	operand, other := e.Lexpr, e.Rexpr
	if operand.GetAConst().GetIsnull() {
		operand, other = other, operand
	}
	if !other.GetAConst().GetIsnull() || !p.confirm("SELECT (0 = NULL) IS NOT NULL") {
		return node
	}
	return &pg.Node{Node: &pg.Node_NullTest{NullTest: &pg.NullTest{Arg: operand, Nulltesttype: pg.NullTestType_IS_NULL}}}
}

// builtinName returns a name without the schema pg_catalog, or "" if it is in another.
//
// A bare operator needs no further check. Users cannot define operators, and no
// allowed extension has a comparison or arithmetic on the types that have cells.
func builtinName(parts []*pg.Node) string {
	switch names := query.Names(parts); {
	case len(names) == 1:
		return names[0]
	case len(names) == 2 && names[0] == "pg_catalog":
		return names[1]
	}
	return ""
}

// castTypes has the types that the planner follows a cast to.
var castTypes = map[string]uint32{
	"int2": pgtype.Int2OID, "int4": pgtype.Int4OID, "int8": pgtype.Int8OID, "numeric": pgtype.NumericOID,
	"float4": pgtype.Float4OID, "float8": pgtype.Float8OID, "text": pgtype.TextOID,
}

// castType returns the one of castTypes that a name stands for, or 0. A user's
// type can hide a bare name. The grammar qualifies SQL's own, such as integer.
func (p *planner) castType(name *pg.TypeName) uint32 {
	oid, known := castTypes[builtinName(name.Names)]
	if !known || len(name.ArrayBounds) > 0 {
		return 0
	}
	if len(name.Names) == 1 && !p.confirm("SELECT pg_catalog.pg_type_is_visible("+strconv.Itoa(int(oid))+")") {
		return 0
	}
	return oid
}

var summaries = []string{"min", "max", "count", "sum", "avg"}

// summaryName returns one of summaries for a call of that aggregate of
// PostgreSQL's, or else "". A call of one argument can also be a cast to a
// user's type of that name, unless it is a row type.
func (p *planner) summaryName(call *pg.FuncCall) string {
	name := builtinName(call.Funcname)
	if !slices.Contains(summaries, name) {
		return ""
	}
	if call.AggStar || len(call.Funcname) > 1 {
		return name
	}
	named := "pg_catalog.to_regtype('" + name + "')"
	if !p.confirm("SELECT " + named + " IS NULL OR EXISTS (SELECT FROM pg_catalog.pg_class WHERE reltype = " + named + ")") {
		return ""
	}
	return name
}
