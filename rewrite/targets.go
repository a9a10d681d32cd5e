package rewrite

import (
	"errors"
	"fmt"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/query"
)

// checkTargets requires a select list that turns each row into one row,
// whatever the other rows are.
func (p *planner) checkTargets() (err error) {
	calls := func(name string) {
		if slices.Contains(p.Impure, name) {
			err = fmt.Errorf("the select list calls %s, which may aggregate, return a set or be volatile", name)
		}
	}
	for _, target := range p.selection.TargetList {
		query.Walk(target, func(m proto.Message) bool {
			switch n := m.(type) {
			case *pg.FuncCall:
				calls(query.Names(n.Funcname)[len(n.Funcname)-1])
			case *pg.ColumnRef:
				if last := query.Names(n.Fields)[len(n.Fields)-1]; len(n.Fields) > 1 && p.table.Column(last) == nil {
					calls(last)
				}
			case *pg.A_Indirection:
				for _, field := range query.Names(n.Indirection) {
					calls(field)
				}
			case *pg.ResTarget, *pg.A_Const, *pg.ParamRef, *pg.A_Expr, *pg.BoolExpr, *pg.NullTest, *pg.BooleanTest,
				*pg.TypeCast, *pg.TypeName, *pg.CollateClause, *pg.CaseExpr, *pg.CaseWhen, *pg.CoalesceExpr, *pg.MinMaxExpr,
				*pg.A_ArrayExpr, *pg.RowExpr, *pg.A_Indices, *pg.A_Star, *pg.NamedArgExpr, *pg.SQLValueFunction,
				*pg.List, *pg.String, *pg.Integer, *pg.Float, *pg.Boolean, *pg.BitString:
			default:
				err = errors.New("the select list has a subquery, a window or the like")
			}
			return err == nil
		})
	}
	return err
}

// sortExpression resolves a sort key as PostgreSQL does: a bare name is first
// an output column's, and a bare number is its position.
func (p *planner) sortExpression(key *pg.Node) (*pg.Node, error) {
	position := -1
	if number := key.GetAConst().GetIval(); number != nil {
		position = int(number.Ival) - 1
	} else if names := query.Names(key.GetColumnRef().GetFields()); len(names) == 1 {
		position = slices.Index(p.Outputs, names[0])
	}
	if position < 0 {
		return key, nil
	}
	var outputs []*pg.Node
	for _, target := range p.selection.TargetList {
		value := target.GetResTarget().Val
		if steps := value.GetAIndirection().GetIndirection(); len(steps) > 0 && steps[len(steps)-1].GetAStar() != nil {
			return nil, errors.New("names an output beside an expanded composite value")
		}
		if fields := value.GetColumnRef().GetFields(); len(fields) == 0 || fields[len(fields)-1].GetAStar() == nil {
			outputs = append(outputs, value)
			continue
		}
		for _, column := range p.table.Columns {
			outputs = append(outputs, pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(column.Name)}, -1))
		}
	}
	if position >= len(outputs) {
		return nil, errors.New("is not in the select list")
	}
	return outputs[position], nil
}
