package query

import "slices"

// NotRelation stands for a FROM item that is a subquery, a CTE, a function or a join.
const NotRelation = -1

// A Reference is a name in a statement that may stand for one of its relations.
type Reference struct {
	Schema, Name string
	Use          Use
	Field        string // f in t.f or (t).f
	// Untyped is set if a whole row in this place gives the same result whatever its type.
	Untyped bool

	Span      Span // the name, with its qualifier
	Qualifier Span // what stands before the name: any database and schema

	// Items has the FROM items of that name that it can see, innermost first. Each
	// is an index in Relations, or NotRelation. With no schema it means the first.
	Items []int
	// Beside has all the relations that a Bare reference can see.
	Beside []int
}

// A Use is what a reference takes from its FROM item.
type Use int

// The uses.
const (
	Field    Use = iota // t.f: a column, or else the function f of the whole row
	Columns             // t.* in a list, or FOR UPDATE OF t
	WholeRow            // t.* as one value
	Bare                // t: any item's column of that name, or else the whole row
)

// ColumnNames has the names of each relation's columns, or nil where they are unknown.
type ColumnNames [][]string

// IsColumn reports whether a Bare reference is known to name a column.
func (s *Statement) IsColumn(r Reference, names ColumnNames) bool {
	return slices.ContainsFunc(r.Beside, func(i int) bool { return s.Relations[i].has(r.Name, names[i]) })
}

// has reports whether a mention of a relation with these columns has one of some
// name, once its alias has renamed them.
func (r *Relation) has(name string, columns []string) bool {
	renamed := Names(r.Node.GetAlias().GetColnames())
	return slices.Contains(renamed, name) || slices.Contains(columns[min(len(renamed), len(columns)):], name)
}

// NeedsRowType reports whether the statement may use a relation's whole row in a
// way that depends on the row's type.
func (s *Statement) NeedsRowType(relation int, names ColumnNames) bool {
	mention := &s.Relations[relation]
	// An alias renames a subquery's fields, but not those of a row type.
	renames := len(mention.Node.GetAlias().GetColnames()) > 0
	return slices.ContainsFunc(s.References, func(r Reference) bool {
		switch {
		case r.Items[0] != relation || r.Use == Columns:
			return false
		case r.Use == Bare && s.IsColumn(r, names):
			return false
		case r.Field != "":
			return !mention.has(r.Field, names[relation])
		}
		return renames || !r.Untyped
	})
}
