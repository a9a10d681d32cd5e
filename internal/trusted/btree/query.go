package btree

import "blindrank/internal/trusted/schema"

// A Query asks for some of a tree's entries. Its values are in the forms that [Compared] gives.
type Query struct {
	Tree *schema.Tree
	// Ranges have the entries. All of them fix the first Pinned keys, each to one value.
	Ranges []Range
	Pinned int
	// Order is how the entries are wanted. Those of its keys that are not pinned are the
	// tree's next ones, all in its directions or, if Backward is set, all against them.
	Order    []SortKey
	Backward bool
}

// A Range is the entries between two places in a tree's order.
type Range struct{ Low, High Bound }

// A Bound is the place just before all the entries that start with some values, or just after.
type Bound struct {
	Values schema.Row
	After  bool
}

// Exactly returns the range of the entries that start with some values.
func Exactly(values schema.Row) Range {
	return Range{Low: Bound{Values: values}, High: Bound{Values: values, After: true}}
}

// A SortKey is one of a tree's keys, with a direction of its own.
type SortKey struct {
	Key                    int // from 0
	Descending, NullsFirst bool
}
