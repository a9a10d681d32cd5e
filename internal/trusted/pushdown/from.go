package pushdown

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// fromList analyses a FROM clause, and returns its names.
func (a *analyzer) fromList(items []*pg.Node, outer *namespace) *namespace {
	names := &namespace{single: true}
	for i, node := range items {
		next := a.fromItem(node, names, outer)
		if i == 0 {
			names = next
			continue
		}
		both := beside(names, next)
		if next.single {
			both.leader = names.leader.joined()
		}
		names = both
	}
	return names.within(outer)
}

// fromItem analyses one FROM item. If it is LATERAL it can see those to its left.
func (a *analyzer) fromItem(node *pg.Node, left, outer *namespace) *namespace {
	switch n := node.Node.(type) {
	case *pg.Node_RangeVar:
		if cte := a.CTEs[n.RangeVar]; cte != nil {
			return a.cte(n.RangeVar, cte)
		}
		return a.table(n.RangeVar)
	case *pg.Node_JoinExpr:
		return a.join(n.JoinExpr, left, outer)
	case *pg.Node_RangeSubselect:
		subquery := n.RangeSubselect
		if subquery.Lateral {
			outer = left.within(outer)
		}
		a.visit(subquery.Subquery, outer)
		return a.result(subquery.Subquery).as(subquery.Alias.GetAliasname(), subquery.Alias.GetColnames())
	}
	a.visit(node, nil)
	return unknown(node.GetRangeFunction().GetAlias())
}

// result returns what a subquery that has been visited gives.
func (a *analyzer) result(subquery *pg.Node) *namespace {
	if b := a.blocks[subquery.GetSelectStmt()]; b != nil {
		return b.output
	}
	return unknown(nil)
}

func aliasOf(mention *pg.RangeVar) *pg.Alias {
	if mention.Alias == nil {
		return &pg.Alias{Aliasname: mention.Relname}
	}
	return mention.Alias
}

// table returns the names of a mention of a relation.
func (a *analyzer) table(mention *pg.RangeVar) *namespace {
	alias := aliasOf(mention)
	relation := slices.IndexFunc(a.Relations, func(r query.Relation) bool { return r.Node == mention })
	if relation < 0 || a.Tables[relation] == nil {
		return unknown(alias)
	}
	own := &namespace{filterable: []int{relation}, leader: &leader{relation: relation}}
	for _, c := range a.Tables[relation].Columns {
		own.columns = append(own.columns, column{c.Name, term{node: Column(c.Name), relation: relation}})
	}
	names := own.as(alias.Aliasname, alias.Colnames)
	names.items[0].relation = relation
	if mention.Alias == nil {
		names.items[0].schema = a.Tables[relation].Schema
	}
	return names
}

// cte returns the names of a mention of a CTE.
func (a *analyzer) cte(mention *pg.RangeVar, cte *pg.CommonTableExpr) *namespace {
	alias := aliasOf(mention)
	names := a.result(cte.Ctequery).as(cte.Ctename, cte.Aliascolnames).as(alias.Aliasname, alias.Colnames)
	if a.Session.Mentions(cte) > 1 { // it must keep its rows for the others
		names.filterable, names.leader = nil, nil
	}
	return names
}

// join analyses a join. Its condition filters each side whose rows it does not preserve.
func (a *analyzer) join(j *pg.JoinExpr, before, outer *namespace) *namespace {
	left := a.fromItem(j.Larg, before, outer)
	right := a.fromItem(j.Rarg, beside(before, left), outer)
	keepsLeft := j.Jointype == pg.JoinType_JOIN_LEFT || j.Jointype == pg.JoinType_JOIN_FULL
	keepsRight := j.Jointype == pg.JoinType_JOIN_RIGHT || j.Jointype == pg.JoinType_JOIN_FULL
	var filterable []int
	if !keepsLeft {
		filterable = slices.Concat(filterable, left.filterable)
	}
	if !keepsRight {
		filterable = slices.Concat(filterable, right.filterable)
	}
	visible := beside(left, right).within(outer)
	a.visit(j.Quals, visible)
	a.restrict(j.Quals, visible, filterable)
	shared := sharedNames(j, left.row, right.row)
	for _, name := range shared {
		l, _ := left.find(name)
		r, _ := right.find(name)
		a.equate(l, r, filterable)
	}

	unconditional := j.Quals.GetAConst().GetBoolval().GetBoolval() || j.Quals == nil && !j.IsNatural && shared == nil
	leads := j.Jointype == pg.JoinType_JOIN_LEFT || j.Jointype == pg.JoinType_JOIN_INNER && right.single && unconditional
	leader := left.leader.joined()
	if keepsLeft {
		right = right.optional()
	}
	if keepsRight {
		left = left.optional()
	}
	names := beside(left, right)
	names.row = a.merged(j, shared, left.row, right.row)
	if leads {
		names.leader = leader
	}
	if j.JoinUsingAlias != nil {
		names.items = append(names.items, unknown(j.JoinUsingAlias).items...)
	}
	if j.Alias != nil {
		return names.as(j.Alias.Aliasname, j.Alias.Colnames)
	}
	return names
}

// sharedNames returns the columns that USING or NATURAL is known to match.
func sharedNames(j *pg.JoinExpr, left, right row) (names []string) {
	names = append(names, query.Names(j.UsingClause)...)
	for _, c := range left.columns {
		if _, shared := right.find(c.name); shared && j.IsNatural {
			names = append(names, c.name)
		}
	}
	return names
}

// merged returns a join's row, in which the shared columns come first, and once.
func (a *analyzer) merged(j *pg.JoinExpr, shared []string, left, right row) row {
	rest := left.then(right)
	if j.IsNatural && rest.open { // any column may be a shared one
		return row{open: true}
	}
	rest.columns = slices.DeleteFunc(rest.columns, func(c column) bool { return slices.Contains(shared, c.name) })
	var first row
	for _, name := range shared {
		l, _ := left.find(name)
		r, _ := right.find(name)
		c := column{name: name}
		switch {
		case !a.sameType(l, r) || j.Jointype == pg.JoinType_JOIN_FULL: // it is computed from them
		case j.Jointype == pg.JoinType_JOIN_RIGHT:
			c.term = r
		default:
			c.term = l
		}
		first.columns = append(first.columns, c)
	}
	return first.then(rest)
}

// sameType reports whether two terms are columns of one type and collation.
func (a *analyzer) sameType(x, y term) bool {
	if !x.isColumn() || !y.isColumn() {
		return false
	}
	c, d := &a.Tables[x.relation].Columns[a.index(x)], &a.Tables[y.relation].Columns[a.index(y)]
	return c.BaseType == d.BaseType && c.Collation == d.Collation
}

// outputs returns what a SELECT gives, from the names of its FROM clause.
func (a *analyzer) outputs(n *pg.SelectStmt, names *namespace) *namespace {
	if n.ValuesLists != nil {
		return &namespace{row: a.values(n.ValuesLists)}
	}
	if n.Op != pg.SetOperation_SETOP_NONE {
		return unknown(nil)
	}
	out := new(namespace)
	for _, node := range n.TargetList {
		out.row = out.then(a.output(node.GetResTarget(), names))
	}
	shape := a.shapeOf(n, names)
	if shape.separable() && a.TakesAll(n) {
		out.filterable = names.filterable
		if shape.rowByRow() && n.DistinctClause == nil && n.SortClause == nil {
			out.leader = names.leader
		}
	}
	out.single = shape.single() && n.LimitCount == nil && n.LimitOffset == nil
	return out
}

// output returns the columns that one item of a select list gives.
func (a *analyzer) output(target *pg.ResTarget, names *namespace) row {
	if name := query.OutputName(target); name != "" {
		return row{columns: []column{{name, a.express(target.Val, names)}}}
	}
	switch fields := query.Names(target.Val.GetColumnRef().GetFields()); len(fields) {
	case 0:
		return row{open: true}
	case 1:
		return names.row
	default:
		star, _ := names.item(fields[:len(fields)-1])
		return star
	}
}

// values returns the columns of VALUES, to each of which PostgreSQL gives a type as to an ARRAY.
func (a *analyzer) values(lists []*pg.Node) (r row) {
	for i := range lists[0].GetList().GetItems() {
		var elements []*pg.Node
		for _, list := range lists {
			items := list.GetList().GetItems()
			if len(items) != len(lists[0].GetList().GetItems()) { // a * was expanded
				return row{open: true}
			}
			elements = append(elements, items[i])
		}
		c := column{name: "column" + strconv.Itoa(i+1)}
		if array := Array(elements); a.IsConstant(array) {
			c.among = array
		}
		r.columns = append(r.columns, c)
		r.open = r.open || query.IsStar(elements[0])
	}
	return r
}
