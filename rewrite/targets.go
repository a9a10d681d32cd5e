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
	number, names := key.GetAConst().GetIval(), query.Names(key.GetColumnRef().GetFields())
	if number == nil && len(names) != 1 {
		return key, nil
	}
	var columns []string
	for _, column := range p.table.Columns {
		columns = append(columns, column.Name)
	}
	outputs, err := outputs(p.selection, columns)
	for i, out := range outputs {
		if number != nil && int(number.Ival) == i+1 || number == nil && out.name == names[0] {
			return out.value, nil
		}
	}
	return key, err
}
