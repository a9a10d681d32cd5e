package translate

import (
	"errors"
	"fmt"
	"math/big"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

var (
	errCurved = fmt.Errorf("%w: the servers compute products and absolute values only to rank by", plan.ErrNotLinear)
	errPower  = errors.New("has a power other than a square, or a square root that is not around the whole")
)

// Key reads an expression to rank by. It returns nil for one that is the same in every row.
func (s Reader) Key(node *pg.Node, descending, nullsFirst bool) (*plan.Key, error) {
	e, err := s.score(node)
	if err != nil {
		return nil, err
	}
	return plan.NewKey(e, descending, nullsFirst)
}

// score reads a polynomial, or its square root, which ranks as it does.
func (s Reader) score(node *pg.Node) (*plan.Expr, error) {
	at, inner, _ := s.follow(node)
	if at.IsConstant(inner) {
		return s.polynomial(node, 0)
	}
	switch name, args := at.call(inner); {
	case name == "sqrt" && len(args) == 1:
		e, err := at.polynomial(args[0], 0)
		if err != nil {
			return nil, err
		}
		return e.UnderRoot(nil)
	case name == "power" && len(args) == 2:
		e, exponent, err := at.operands(args[0], args[1], false)
		if err != nil {
			return nil, err
		}
		if exponent.Is(big.NewRat(1, 2)) {
			return e.UnderRoot(exponent)
		}
		return square(e, exponent)
	}
	return s.polynomial(node, 0)
}

// bend reads abs or a square.
func (s Reader) bend(node *pg.Node) (*plan.Expr, error) {
	switch name, args := s.call(node); {
	case name == "abs" && len(args) == 1:
		e, err := s.polynomial(args[0], 0)
		if err != nil {
			return nil, err
		}
		return e.Abs()
	case name == "power" && len(args) == 2:
		e, exponent, err := s.operands(args[0], args[1], false)
		if err != nil {
			return nil, err
		}
		return square(e, exponent)
	case name == "sqrt":
		return nil, errPower
	}
	return nil, plan.ErrNotLinear
}

func square(e, exponent *plan.Expr) (*plan.Expr, error) {
	if !exponent.Is(big.NewRat(2, 1)) {
		return nil, errPower
	}
	return e.Square(exponent.Kind)
}

// These give the functions that a score may call one name each, however they are written.
var (
	scoreFunctions  = map[string]string{"abs": "abs", "sqrt": "sqrt", "power": "power", "pow": "power"}
	prefixOperators = map[string]string{"@": "abs", "|/": "sqrt"}
)

// call returns which of those functions a node calls, or "", and its arguments.
func (s Reader) call(node *pg.Node) (name string, args []*pg.Node) {
	if e := node.GetAExpr(); e.GetKind() == pg.A_Expr_Kind_AEXPR_OP {
		switch operator := query.BuiltinName(e.Name); {
		case e.Lexpr == nil:
			return prefixOperators[operator], []*pg.Node{e.Rexpr}
		case operator == "^":
			return "power", []*pg.Node{e.Lexpr, e.Rexpr}
		}
	}
	call := node.GetFuncCall()
	if call == nil {
		return "", nil
	}
	return scoreFunctions[s.BuiltinFunction(call)], call.Args
}
