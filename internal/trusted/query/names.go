package query

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// BuiltinName returns a name without the schema pg_catalog, or "" if it is in another.
//
// A bare operator needs no further check. Users cannot define operators, and no
// allowed extension has a comparison or arithmetic on the types that have cells.
func BuiltinName(parts []*pg.Node) string {
	switch names := Names(parts); {
	case len(names) == 1:
		return names[0]
	case len(names) == 2 && names[0] == "pg_catalog":
		return names[1]
	}
	return ""
}

// IsStar reports whether a node is *, t.* or (value).*, which a list expands.
func IsStar(node *pg.Node) bool {
	steps := slices.Concat(node.GetColumnRef().GetFields(), node.GetAIndirection().GetIndirection())
	return len(steps) > 0 && steps[len(steps)-1].GetAStar() != nil
}

// OutputName returns the name of an item of a select list, or "" if that is not known,
// or if the item is a * of some kind.
func OutputName(target *pg.ResTarget) string {
	if IsStar(target.Val) {
		return ""
	}
	if target.Name != "" {
		return target.Name
	}
	name, _ := defaultName(target.Val)
	return name
}

// defaultName is the name that PostgreSQL gives an expression with no alias, or
// "" if that is not known. It follows FigureColname in PostgreSQL's parser. A strong
// name, such as a column's, survives a cast or a CASE around it; a weak one does not.
func defaultName(node *pg.Node) (name string, strong bool) {
	last := func(parts []*pg.Node) string { return Names(parts)[len(parts)-1] }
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

// subqueryName is defaultName for a sub
func subqueryName(link *pg.SubLink) (name string, strong bool) {
	switch link.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return "exists", true
	case pg.SubLinkType_ARRAY_SUBLINK:
		return "array", true
	case pg.SubLinkType_EXPR_SUBLINK:
		targets := link.Subselect.GetSelectStmt().GetTargetList()
		if len(targets) != 1 {
			return "", false
		}
		name = OutputName(targets[0].GetResTarget())
		return name, name != ""
	}
	return "?column?", false
}
