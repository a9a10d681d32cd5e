package queue

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// star is what columnOf gives for *, which no column can be called: a name has no NUL.
const star = "\x00*"

// An equality must hold between a column reference and a value from a subquery.
type equality struct {
	left  *pg.ColumnRef
	right origin
}

// equalities returns those that a WHERE clause ANDs together.
func (f finder) equalities(node *pg.Node, from []*pg.Node) (all []equality) {
	if node.GetBoolExpr().GetBoolop() == pg.BoolExprType_AND_EXPR {
		for _, arg := range node.GetBoolExpr().Args {
			all = append(all, f.equalities(arg, from)...)
		}
		return all
	}
	if link := node.GetSubLink(); link != nil { // IN has no operator
		membership := link.SubLinkType == pg.SubLinkType_ANY_SUBLINK && (link.OperName == nil || isEquals(link.OperName))
		if membership || link.SubLinkType == pg.SubLinkType_ROWCOMPARE_SUBLINK && isEquals(link.OperName) {
			return f.against(link.Testexpr, link.Subselect)
		}
	}
	e := node.GetAExpr()
	if !isEquals(e.GetName()) {
		return nil
	}
	if link := e.Rexpr.GetSubLink(); e.Kind == pg.A_Expr_Kind_AEXPR_OP_ANY && link.GetSubLinkType() == pg.SubLinkType_ARRAY_SUBLINK {
		return f.against(e.Lexpr, link.Subselect)
	}
	if e.Kind != pg.A_Expr_Kind_AEXPR_OP {
		return nil
	}
	for _, sides := range [][2]*pg.Node{{e.Lexpr, e.Rexpr}, {e.Rexpr, e.Lexpr}} {
		if link := sides[1].GetSubLink(); link.GetSubLinkType() == pg.SubLinkType_EXPR_SUBLINK {
			all = append(all, f.against(sides[0], link.Subselect)...)
		}
		for _, item := range from {
			all = append(all, equality{sides[0].GetColumnRef(), f.traceItem(item, sides[1].GetColumnRef())})
		}
	}
	return all
}

func isEquals(operator []*pg.Node) bool { return slices.Equal(query.Names(operator), []string{"="}) }

// against pairs a value, or each of a row's, with a subquery's outputs.
func (f finder) against(left, subquery *pg.Node) (all []equality) {
	values := []*pg.Node{left}
	if row := left.GetRowExpr(); row != nil {
		values = row.Args
	}
	selection := subquery.GetSelectStmt()
	if len(selection.GetTargetList()) != len(values) || len(selection.FromClause) != 1 {
		return nil
	}
	for i, value := range values {
		output := selection.TargetList[i].GetResTarget().Val.GetColumnRef()
		if hasStar(output) || hasStar(value.GetColumnRef()) { // which would shift the rest
			return nil
		}
		all = append(all, equality{value.GetColumnRef(), f.trace(selection, output)})
	}
	return all
}

func hasStar(ref *pg.ColumnRef) bool {
	return slices.ContainsFunc(ref.GetFields(), func(field *pg.Node) bool { return field.GetAStar() != nil })
}

// trace follows a reference in a SELECT of one FROM item down to a locked table.
func (f finder) trace(selection *pg.SelectStmt, ref *pg.ColumnRef) origin {
	item := selection.FromClause[0]
	i := f.relation(item.GetRangeVar())
	if i < 0 && selection.LimitCount != nil { // it would stop the subquery below from locking more
		return origin{}
	} else if i < 0 {
		return f.traceItem(item, ref)
	}
	column := columnOf(ref, item.GetRangeVar())
	if f.Tables[i] == nil || f.Tables[i].Column(column) == nil || f.Relations[i].Locking == nil || selection.LockingClause == nil {
		return origin{}
	}
	return origin{selection, column}
}

// traceItem follows a reference into a FROM item that is a subquery or a CTE.
func (f finder) traceItem(item *pg.Node, ref *pg.ColumnRef) origin {
	var selection *pg.SelectStmt
	var name string
	if subquery := item.GetRangeSubselect(); subquery != nil {
		selection = subquery.Subquery.GetSelectStmt()
		name = columnOf(ref, &pg.RangeVar{Alias: subquery.Alias})
	} else if cte := f.CTEs[item.GetRangeVar()]; cte != nil && cte.Aliascolnames == nil {
		selection = cte.Ctequery.GetSelectStmt()
		name = columnOf(ref, item.GetRangeVar())
	}
	if name == "" || len(selection.GetFromClause()) != 1 {
		return origin{}
	}
	for _, node := range selection.TargetList {
		output := node.GetResTarget()
		value := output.Val.GetColumnRef()
		if value == nil {
			continue
		}
		qualifier, last := value.Fields[:len(value.Fields)-1], value.Fields[len(value.Fields)-1]
		if hasStar(value) {
			value = &pg.ColumnRef{Fields: append(slices.Clone(qualifier), pg.MakeStrNode(name))}
		} else if cmp.Or(output.Name, last.GetString_().GetSval()) != name {
			continue
		}
		if found := f.trace(selection, value); found.selection != nil {
			return found
		}
	}
	return origin{}
}

// columnOf returns the column that a reference names if it is to a FROM item, or else "".
func columnOf(ref *pg.ColumnRef, item *pg.RangeVar) string {
	names := query.Names(ref.GetFields())
	if len(names) == 2 && names[0] == cmp.Or(item.GetAlias().GetAliasname(), item.Relname) {
		names = names[1:]
	}
	if len(names) != 1 || item.GetAlias().GetColnames() != nil {
		return ""
	}
	return cmp.Or(names[0], star)
}
