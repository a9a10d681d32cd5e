package rewrite

import (
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/query"
	"blindrank/internal/schema"
)

var (
	errNotLinear  = errors.New("is not a sum of integer columns with integer weights")
	errNotInteger = errors.New("has a constant that is not an integer")
)

// A sum is constant + Σ weight·column, over the integers. Where PostgreSQL
// would not overflow, it is exactly what PostgreSQL computes.
type sum struct {
	constant *big.Int
	terms    []query.Term // one a column
}

func (s sum) times(factor *big.Int) sum {
	out := sum{constant: new(big.Int).Mul(s.constant, factor)}
	for _, t := range s.terms {
		out.terms = append(out.terms, query.Term{Column: t.Column, Weight: new(big.Int).Mul(t.Weight, factor)})
	}
	return out
}

func (s sum) plus(other sum) sum {
	out := sum{constant: new(big.Int).Add(s.constant, other.constant), terms: slices.Clone(s.terms)}
	for _, t := range other.terms {
		if i := slices.IndexFunc(out.terms, func(u query.Term) bool { return u.Column == t.Column }); i >= 0 {
			out.terms[i].Weight = new(big.Int).Add(out.terms[i].Weight, t.Weight)
		} else {
			out.terms = append(out.terms, t)
		}
	}
	return out
}

func (p *planner) linear(node *pg.Node) (sum, error) {
	switch n := node.Node.(type) {
	case *pg.Node_ColumnRef:
		return p.column(query.Names(n.ColumnRef.Fields))
	case *pg.Node_AConst:
		if number := n.AConst.GetIval(); number != nil {
			return sum{constant: big.NewInt(int64(number.Ival))}, nil
		}
		return parseInteger(n.AConst.GetFval().GetFval()) // the lexer calls long integers floats
	case *pg.Node_ParamRef:
		return p.param(int(n.ParamRef.Number))
	case *pg.Node_TypeCast:
		return p.cast(n.TypeCast)
	case *pg.Node_AExpr:
		return p.operator(n.AExpr)
	}
	return sum{}, errNotLinear
}

func (p *planner) column(names []string) (sum, error) {
	column := p.table.Column(names[len(names)-1])
	switch {
	case column == nil || len(names) > 1 && names[len(names)-2] != p.alias:
		return sum{}, errNotLinear
	case !column.Rankable():
		return sum{}, fmt.Errorf("uses column %q of type %s, and only integer columns rank", column.Name, column.TypeName)
	}
	return sum{constant: new(big.Int), terms: []query.Term{{Column: column, Weight: big.NewInt(1)}}}, nil
}

func parseInteger(text string) (sum, error) {
	n, ok := new(big.Int).SetString(strings.TrimSpace(text), 10)
	if !ok {
		return sum{}, errNotInteger
	}
	return sum{constant: n}, nil
}

func (p *planner) param(number int) (sum, error) {
	if number < 1 || number > len(p.Params) {
		return sum{}, errNotInteger
	}
	switch param := p.Params[number-1]; {
	case !schema.IsInteger(param.Type) || param.Value == nil:
		return sum{}, errNotInteger
	case param.Binary:
		return sum{constant: big.NewInt(schema.Integer(param.Value))}, nil
	default:
		return parseInteger(string(param.Value))
	}
}

// cast accepts casts to an integer type, which keep the value or fail.
func (p *planner) cast(c *pg.TypeCast) (sum, error) {
	name := strings.TrimPrefix(strings.Join(query.Names(c.TypeName.Names), "."), "pg_catalog.")
	if !slices.Contains([]string{"int2", "int4", "int8"}, name) || len(c.TypeName.ArrayBounds) > 0 {
		return sum{}, errNotLinear
	}
	if literal := c.Arg.GetAConst().GetSval(); literal != nil {
		return parseInteger(literal.Sval)
	}
	return p.linear(c.Arg)
}

func (p *planner) operator(e *pg.A_Expr) (sum, error) {
	if e.Kind != pg.A_Expr_Kind_AEXPR_OP || len(e.Name) != 1 {
		return sum{}, errNotLinear
	}
	left, err := sum{constant: new(big.Int)}, error(nil)
	if e.Lexpr != nil {
		left, err = p.linear(e.Lexpr)
	}
	if err != nil {
		return left, err
	}
	right, err := p.linear(e.Rexpr)
	switch name := query.Names(e.Name)[0]; {
	case err != nil:
		return right, err
	case name == "+":
		return left.plus(right), nil
	case name == "-":
		return left.plus(right.times(big.NewInt(-1))), nil
	case name == "*" && len(left.terms) == 0:
		return right.times(left.constant), nil
	case name == "*" && len(right.terms) == 0:
		return left.times(right.constant), nil
	}
	return sum{}, errNotLinear
}
