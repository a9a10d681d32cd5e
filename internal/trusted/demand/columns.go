package demand

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

// A name is a column's, as a statement spells it. With no table it may be of any.
type name struct{ table, column string }

// A usage is what a statement's text may take from its relations. It goes by names alone,
// whatever their scope, and so errs only on the side of more.
type usage struct {
	*query.Bound
	names map[name]bool
	whole map[*pg.RangeVar]bool
	// explained has the stars whose relations are known. Any other makes all of them whole.
	explained map[*pg.ColumnRef]bool
	all       bool
}

// Columns returns the numbers of the columns that a statement may use of one of its encrypted tables.
func Columns(b *query.Bound, relation int) []int { return usageOf(b).columns(relation) }

func usageOf(b *query.Bound) *usage {
	// Which rows a sample has depends on how wide they are.
	u := &usage{Bound: b, names: map[name]bool{}, whole: map[*pg.RangeVar]bool{}, explained: map[*pg.ColumnRef]bool{}, all: b.Samples}
	query.Walk(b.Tree, u.visit)
	return u
}

func (u *usage) visit(m proto.Message) bool {
	switch n := m.(type) {
	case *pg.SubLink:
		if inner := n.Subselect.GetSelectStmt(); n.SubLinkType == pg.SubLinkType_EXISTS_SUBLINK && isPlain(inner) {
			u.explainStars(inner) // nothing reads its select list
		}
	case *pg.SelectStmt:
		if u.explainStars(n) {
			u.takeWhole(n.FromClause...)
		}
	case *pg.JoinExpr:
		for _, column := range query.Names(n.UsingClause) {
			u.names[name{column: column}] = true
		}
		if n.IsNatural || n.Alias != nil {
			u.takeWhole(n.Larg, n.Rarg)
		}
	case *pg.CopyStmt:
		for _, column := range query.Names(n.Attlist) {
			u.names[name{column: column}] = true
		}
		u.whole[n.Relation] = len(n.Attlist) == 0
	case *pg.ColumnRef:
		u.all = u.all || isStar(n) && !u.explained[n]
		u.names[nameOf(n)] = true
	}
	return true
}

// isPlain reports whether a SELECT gives as many rows whatever its select list has.
func isPlain(s *pg.SelectStmt) bool {
	return s != nil && len(s.DistinctClause)+len(s.GroupClause)+len(s.SortClause) == 0
}

func isStar(ref *pg.ColumnRef) bool {
	return len(ref.GetFields()) == 1 && ref.Fields[0].GetAStar() != nil
}

func nameOf(ref *pg.ColumnRef) name {
	parts := query.Names(ref.Fields)
	if len(parts) == 1 {
		return name{column: parts[0]}
	}
	return name{table: parts[len(parts)-2], column: parts[len(parts)-1]}
}

// explainStars notes a select list's stars, and reports whether any is new.
func (u *usage) explainStars(s *pg.SelectStmt) (found bool) {
	for _, target := range s.TargetList {
		if ref := target.GetResTarget().Val.GetColumnRef(); isStar(ref) && !u.explained[ref] {
			u.explained[ref] = true
			found = true
		}
	}
	return found
}

// takeWhole marks the relations in some FROM items, but not those in their subqueries.
func (u *usage) takeWhole(items ...*pg.Node) {
	for _, item := range items {
		if join := item.GetJoinExpr(); join != nil {
			u.takeWhole(join.Larg, join.Rarg)
		} else if table := item.GetRangeVar(); table != nil {
			u.whole[table] = true
		}
	}
}

func (u *usage) columns(relation int) (numbers []int) {
	whole, table := u.isWhole(relation), alias(u.Relations[relation].Node)
	for _, c := range u.Tables[relation].Columns {
		if whole || u.names[name{column: c.Name}] || u.names[name{table, c.Name}] {
			numbers = append(numbers, c.Number)
		}
	}
	return numbers
}

func (u *usage) isWhole(relation int) bool {
	r := &u.Relations[relation]
	// An alias's list of names goes by position, and the tree does not have an isolated query.
	if u.all || u.whole[r.Node] || r.Isolated || r.Shadowed() || len(r.Node.GetAlias().GetColnames()) > 0 {
		return true
	}
	return slices.ContainsFunc(u.References, func(reference query.Reference) bool {
		switch {
		case !slices.Contains(reference.Items, relation):
			return false
		case reference.Use == query.Field: // t.f is f(t) unless it is a column
			return u.Tables[relation].Column(reference.Field) == nil
		case reference.Use == query.Bare:
			return !u.IsColumn(reference, u.ColumnNames())
		}
		return true
	})
}

func alias(table *pg.RangeVar) string {
	if table.Alias != nil {
		return table.Alias.Aliasname
	}
	return table.Relname
}

// groupedNames returns the names of the columns that a statement may group by. It has "" if
// those could be any.
func groupedNames(b *query.Bound) map[string]bool {
	names := map[string]bool{"": len(b.Isolated) > 0}
	note := func(node *pg.Node) {
		query.Walk(node, func(m proto.Message) bool {
			if ref, ok := m.(*pg.ColumnRef); ok {
				names[nameOf(ref).column] = true
			}
			return true
		})
	}
	query.Walk(b.Tree, func(m proto.Message) bool {
		s, _ := m.(*pg.SelectStmt)
		for _, key := range s.GetGroupClause() {
			note(key)
			for i, node := range s.TargetList { // a key may be an output's position or name
				target := node.GetResTarget()
				byName := key.GetColumnRef() != nil && nameOf(key.GetColumnRef()).column == target.Name
				byPosition := int(key.GetAConst().GetIval().GetIval()) == i+1
				expands := target.Val.GetColumnRef() != nil && nameOf(target.Val.GetColumnRef()).column == ""
				if byName || byPosition || expands || key.GetGroupingSet() != nil || key.GetRowExpr() != nil {
					note(target.Val)
				}
			}
		}
		return true
	})
	return names
}
