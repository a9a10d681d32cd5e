package rewrite

import (
	"errors"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// An output is one column of a select list.
type output struct {
	name  string
	value *pg.Node
}

var errUnnamed = errors.New("refers to a select list whose columns the proxy cannot name")

// outputs lists a SELECT's columns, with each * expanded. ORDER BY and outer queries
// refer to them by name or position, so one that is unknown could hide any other.
func (s *scope) outputs() (list []output, err error) {
	for _, node := range s.GetTargetList() {
		target := node.GetResTarget()
		if fields := target.Val.GetColumnRef().GetFields(); len(fields) > 0 && fields[len(fields)-1].GetAStar() != nil {
			star, err := s.star(query.Names(fields))
			if err != nil {
				return nil, err
			}
			list = append(list, star...)
			continue
		}
		if steps := target.Val.GetAIndirection().GetIndirection(); len(steps) > 0 && steps[len(steps)-1].GetAStar() != nil {
			return nil, errUnnamed
		}
		name := target.Name
		if name == "" {
			name, _ = defaultName(target.Val)
		}
		if name == "" {
			return nil, errUnnamed
		}
		list = append(list, output{name, target.Val})
	}
	return list, nil
}

// star lists the columns of * or of table.*.
func (s *scope) star(names []string) (list []output, err error) {
	found := slices.DeleteFunc(slices.Clone(s.columns), func(c visible) bool {
		return len(names) == 1 && c.merged || len(names) > 1 && c.table != names[len(names)-2]
	})
	if len(found) == 0 { // an outer query's
		return nil, errUnnamed
	}
	if len(names) > 1 { // in the table's own order, which USING does not change
		slices.SortStableFunc(found, func(a, b visible) int { return a.position - b.position })
	}
	for _, c := range found {
		list = append(list, output{c.name, c.ref()})
	}
	return list, nil
}

// defaultName is the name that PostgreSQL gives an expression with no alias, or
// "" if that is not known. It follows FigureColname in PostgreSQL's parser. A strong
// name, such as a column's, survives a cast or a CASE around it; a weak one does not.
func defaultName(node *pg.Node) (name string, strong bool) {
	last := func(parts []*pg.Node) string { return query.Names(parts)[len(parts)-1] }
	innerOr := func(inner *pg.Node, weak string) (string, bool) {
		if name, strong := defaultName(inner); strong || name == "" {
			return name, strong
		}
		return weak, false
	}
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return last(n.ColumnRef.Fields), true
	case *pg.Node_FuncCall:
		return last(n.FuncCall.Funcname), true
	case *pg.Node_AIndirection:
		for i := len(n.AIndirection.Indirection); i > 0; i-- {
			if field := last(n.AIndirection.Indirection[:i]); field != "" {
				return field, true
			}
		}
		return defaultName(n.AIndirection.Arg)
	case *pg.Node_TypeCast:
		return innerOr(n.TypeCast.Arg, last(n.TypeCast.TypeName.Names))
	case *pg.Node_CaseExpr:
		return innerOr(n.CaseExpr.Defresult, "case")
	case *pg.Node_CollateClause:
		return defaultName(n.CollateClause.Arg)
	case *pg.Node_CoalesceExpr:
		return "coalesce", true
	case *pg.Node_AArrayExpr:
		return "array", true
	case *pg.Node_RowExpr:
		return "row", true
	case *pg.Node_MinMaxExpr:
		return strings.ToLower(strings.TrimPrefix(n.MinMaxExpr.Op.String(), "IS_")), true
	case *pg.Node_SqlvalueFunction:
		return strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(n.SqlvalueFunction.Op.String(), "SVFOP_"), "_N")), true
	case *pg.Node_SubLink:
		return subqueryName(n.SubLink)
	case *pg.Node_AExpr:
		if n.AExpr.Kind == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif", true
		}
	case nil, *pg.Node_AConst, *pg.Node_ParamRef, *pg.Node_BoolExpr, *pg.Node_NullTest, *pg.Node_BooleanTest:
	default:
		return "", false
	}
	return "?column?", false
}

// subqueryName is defaultName for a subquery.
func subqueryName(link *pg.SubLink) (name string, strong bool) {
	switch link.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return "exists", true
	case pg.SubLinkType_ARRAY_SUBLINK:
		return "array", true
	case pg.SubLinkType_EXPR_SUBLINK:
		if inner, err := (&scope{SelectStmt: link.Subselect.GetSelectStmt()}).outputs(); err == nil && len(inner) == 1 {
			return inner[0].name, true
		}
		return "", false
	}
	return "?column?", false
}
