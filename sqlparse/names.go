package sqlparse

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

// fieldReaders are functions whose result depends on a row's fields, not on its type.
var fieldReaders = []string{
	"count", "concat", "concat_ws", "format", "hstore",
	"row_to_json", "to_json", "to_jsonb", "json_agg", "jsonb_agg", "json_object_agg", "jsonb_object_agg",
	"json_build_array", "jsonb_build_array", "json_build_object", "jsonb_build_object",
}

// An item is a part of a FROM clause that has a name.
type item struct {
	name     string
	relation int      // its index in Relations, or query.NotRelation
	columns  []string // those that the text shows it to have
	hidden   bool     // by the alias of a join around it
}

// A nameScope has the items that can be seen in one query, and those beyond it.
type nameScope struct {
	items []item
	outer *nameScope
}

// all yields the items that are not hidden, innermost first.
func (s *nameScope) all(yield func(item) bool) {
	for ; s != nil; s = s.outer {
		for _, it := range s.items {
			if !it.hidden && !yield(it) {
				return
			}
		}
	}
}

// A namer finds the FROM items that each name can see, by PostgreSQL's rules of scope.
type namer struct {
	*analyzer
	indexes map[*pg.RangeVar]int
	// What a reference's parent node says of it.
	untyped  map[*pg.ColumnRef]bool
	expanded map[*pg.ColumnRef]bool
	selected map[*pg.ColumnRef]string // the field that is taken from it
}

// findReferences fills in References, and each relation's HasNamesake.
func (a *analyzer) findReferences() {
	n := namer{
		analyzer: a, indexes: map[*pg.RangeVar]int{},
		untyped: map[*pg.ColumnRef]bool{}, expanded: map[*pg.ColumnRef]bool{}, selected: map[*pg.ColumnRef]string{},
	}
	for i, relation := range a.Relations {
		n.indexes[relation.Node] = i
	}
	for _, target := range a.Tree.GetSelectStmt().GetTargetList() {
		n.untyped[target.GetResTarget().Val.GetColumnRef()] = true // a row is sent to the client without its type
	}
	n.walk(a.Tree, nil)
}

func (n *namer) walk(tree proto.Message, visible *nameScope) {
	query.Walk(tree, func(m proto.Message) bool {
		switch m := m.(type) {
		case *pg.SelectStmt:
			n.noteKeys(m)
			own := n.enter(m, m.WithClause, nil, m.FromClause, visible)
			n.lockedNames(m.LockingClause, own)
		case *pg.UpdateStmt:
			n.enter(m, m.WithClause, m.Relation, m.FromClause, visible)
		case *pg.DeleteStmt:
			n.enter(m, m.WithClause, m.Relation, m.UsingClause, visible)
		case *pg.MergeStmt:
			n.enter(m, m.WithClause, m.Relation, []*pg.Node{m.SourceRelation}, visible)
		case *pg.InsertStmt:
			n.insert(m, visible)
		case *pg.ColumnRef:
			n.reference(m, visible)
		case *pg.MultiAssignRef:
			return m.Colno == 1 // the other columns have copies of its source
		case *pg.WithClause, *pg.JoinExpr, *pg.RangeSubselect, *pg.RangeFunction, *pg.RangeTableSample, *pg.RangeTableFunc, *pg.JsonTable:
			// enter has walked these, each with what it can see.
		default:
			n.noteUses(m)
			return true
		}
		return false
	})
}

// walkBelow walks what is in a node that walk itself passes over.
func (n *namer) walkBelow(parent proto.Message, visible *nameScope) {
	query.Children(parent, func(child proto.Message) { n.walk(child, visible) })
}

// enter walks a statement, and returns its own items.
func (n *namer) enter(statement proto.Message, with *pg.WithClause, target *pg.RangeVar, from []*pg.Node, outer *nameScope) (own []item) {
	n.walkBelow(with, outer)
	if target != nil {
		own = append(own, n.table(target))
	}
	for _, node := range from {
		own = append(own, n.fromItem(node, &nameScope{own, outer}, outer)...)
	}
	n.noteNamesakes(own)
	n.walkBelow(statement, &nameScope{own, outer})
	return own
}

// insert walks an INSERT, whose source cannot see its target.
func (n *namer) insert(statement *pg.InsertStmt, outer *nameScope) {
	n.walkBelow(statement.WithClause, outer)
	n.walk(statement.SelectStmt, outer)
	visible := &nameScope{[]item{n.table(statement.Relation)}, outer}
	for _, target := range statement.ReturningList {
		n.walk(target, visible)
	}
	n.walk(statement.OnConflictClause, &nameScope{[]item{other("excluded", nil)}, visible})
}

// fromItem walks a part of a FROM clause, and returns its items. If LATERAL it sees
// what is in lateral, and otherwise only the outer queries' items.
func (n *namer) fromItem(node *pg.Node, lateral, outer *nameScope) []item {
	switch from := node.Node.(type) {
	case *pg.Node_RangeVar:
		return []item{n.table(from.RangeVar)}
	case *pg.Node_JoinExpr:
		return n.join(from.JoinExpr, lateral, outer)
	case *pg.Node_RangeTableSample:
		n.walkBelow(from.RangeTableSample, outer)
		return n.fromItem(from.RangeTableSample.Relation, lateral, outer)
	case *pg.Node_RangeSubselect:
		subquery := from.RangeSubselect
		if subquery.Lateral {
			n.walk(subquery.Subquery, lateral)
		} else {
			n.walk(subquery.Subquery, outer)
		}
		found := other("", subquery.Alias)
		if found.columns == nil {
			found.columns = outputNames(subquery.Subquery)
		}
		return []item{found}
	case *pg.Node_RangeFunction:
		n.walkBelow(from.RangeFunction, lateral)
		var name string
		if call := from.RangeFunction.Functions[0].GetList().Items[0].GetFuncCall(); call != nil {
			name = query.FunctionName(call)
		}
		return []item{other(name, from.RangeFunction.Alias)}
	case *pg.Node_RangeTableFunc:
		n.walkBelow(from.RangeTableFunc, lateral)
		return []item{other("xmltable", from.RangeTableFunc.Alias)}
	case *pg.Node_JsonTable:
		n.walkBelow(from.JsonTable, lateral)
		return []item{other("json_table", from.JsonTable.Alias)}
	}
	return nil
}

func (n *namer) join(join *pg.JoinExpr, lateral, outer *nameScope) []item {
	items := n.fromItem(join.Larg, lateral, outer)
	items = append(items, n.fromItem(join.Rarg, &nameScope{items, lateral}, outer)...)
	n.noteNamesakes(items)
	n.walk(join.Quals, &nameScope{items, outer})
	if join.JoinUsingAlias != nil {
		items = append(items, other("", join.JoinUsingAlias))
	}
	if join.Alias == nil {
		return items
	}
	for i := range items {
		items[i].hidden = true
	}
	return append(items, other("", join.Alias))
}

// table returns the item for a mention of a relation or a CTE.
func (n *namer) table(node *pg.RangeVar) item {
	found := other(node.Relname, node.Alias)
	if i, isRelation := n.indexes[node]; isRelation {
		found.relation = i
	}
	if cte := n.CTEs[node]; cte != nil && found.columns == nil {
		found.columns = query.Names(cte.Aliascolnames)
		if len(found.columns) == 0 {
			found.columns = outputNames(cte.Ctequery)
		}
	}
	return found
}

// other returns an item that is not a relation.
func other(name string, alias *pg.Alias) item {
	found := item{name: cmp.Or(alias.GetAliasname(), name), relation: query.NotRelation}
	if len(alias.GetColnames()) > 0 {
		found.columns = query.Names(alias.Colnames)
	}
	return found
}

// outputNames returns those names of a subquery's columns that its text spells out.
func outputNames(subquery *pg.Node) (names []string) {
	for _, node := range subquery.GetSelectStmt().GetTargetList() {
		target := node.GetResTarget()
		fields := query.Names(target.Val.GetColumnRef().GetFields())
		if target.Name == "" && len(fields) > 0 {
			names = append(names, fields[len(fields)-1])
		} else {
			names = append(names, target.Name)
		}
	}
	return names
}

// noteNamesakes marks the relations among some items that share a name.
func (n *namer) noteNamesakes(items []item) {
	counts := map[string]int{}
	for _, it := range items {
		if !it.hidden {
			counts[it.name]++
		}
	}
	for _, it := range items {
		if !it.hidden && it.relation != query.NotRelation && counts[it.name] > 1 {
			n.Relations[it.relation].HasNamesake = true
		}
	}
}

// noteKeys notes that rows sort and group alike whatever their type.
func (n *namer) noteKeys(selection *pg.SelectStmt) {
	for _, key := range slices.Concat(selection.GroupClause, selection.DistinctClause) {
		n.untyped[key.GetColumnRef()] = true
	}
	for _, key := range selection.SortClause {
		n.untyped[key.GetSortBy().Node.GetColumnRef()] = true
	}
}

// noteUses notes what a node does with the references directly below it.
func (n *namer) noteUses(m proto.Message) {
	switch m := m.(type) {
	case *pg.ResTarget:
		n.expanded[m.Val.GetColumnRef()] = m.Name == ""
	case *pg.RowExpr:
		for _, field := range m.Args {
			n.expanded[field.GetColumnRef()] = true
		}
	case *pg.A_Indirection:
		n.untyped[m.Arg.GetColumnRef()] = m.Indirection[0].GetAStar() != nil
		n.selected[m.Arg.GetColumnRef()] = m.Indirection[0].GetString_().GetSval()
	case *pg.NullTest:
		n.untyped[m.Arg.GetColumnRef()] = true
	case *pg.TypeCast:
		n.untyped[m.Arg.GetColumnRef()] = slices.Contains([]string{"text", "pg_catalog.varchar"}, strings.Join(query.Names(m.TypeName.Names), "."))
	case *pg.FuncCall:
		for _, argument := range m.Args {
			n.untyped[argument.GetColumnRef()] = slices.Contains(fieldReaders, query.FunctionName(m))
		}
	}
}

// reference records a column reference, if it may name a relation.
func (n *namer) reference(node *pg.ColumnRef, visible *nameScope) {
	names := query.Names(node.Fields)
	last := len(names) - 1
	at := max(last-1, 0) // where the item's name is
	r := query.Reference{Name: names[at], Field: n.selected[node], Untyped: n.untyped[node]}
	switch {
	case last == 0:
		r.Use = query.Bare
	case names[last] != "":
		r.Use, r.Field = query.Field, names[last]
	case n.expanded[node]:
		r.Use = query.Columns
	default:
		r.Use = query.WholeRow
	}
	if at > 0 {
		r.Schema = names[at-1]
	}
	for it := range visible.all {
		if r.Use == query.Bare && slices.Contains(it.columns, r.Name) {
			return // a column wins over a row
		}
		if it.name == r.Name {
			r.Items = append(r.Items, it.relation)
		}
	}
	if !slices.ContainsFunc(r.Items, func(i int) bool { return i != query.NotRelation }) {
		return
	}
	for it := range visible.all {
		if r.Use == query.Bare && it.relation != query.NotRelation {
			r.Beside = append(r.Beside, it.relation)
		}
	}
	n.place(r, node.Location, at)
}

// lockedNames records the names after FOR UPDATE OF. Each is the first of the
// SELECT's own items that has it, hidden or not.
func (n *namer) lockedNames(clauses []*pg.Node, own []item) {
	for _, clause := range clauses {
		for _, node := range clause.GetLockingClause().LockedRels {
			name := node.GetRangeVar()
			if i := slices.IndexFunc(own, func(it item) bool { return it.name == name.Relname }); i >= 0 {
				n.place(query.Reference{Name: name.Relname, Use: query.Columns, Items: []int{own[i].relation}}, name.Location, 0)
			}
		}
	}
}

// place records a reference that starts at a location, with some qualifiers before its name.
func (n *namer) place(r query.Reference, location int32, qualifiers int) {
	if location < 0 {
		return // the grammar made it up, as for CREATE RECURSIVE VIEW
	}
	first := n.tokens.at(location)
	name := first
	for range qualifiers {
		name = n.tokens.afterName(name) + 1
	}
	r.Qualifier = n.span(first, name)
	r.Span = n.span(first, n.tokens.afterName(name))
	n.References = append(n.References, r)
}
