package btree

import (
	"slices"

	"blindrank/internal/trusted/schema"
)

// A Query asks for some of a tree's entries. Its values are in the forms that [Compared] gives.
type Query struct {
	Tree *schema.Tree
	// Ranges have the entries. All of them fix the first Pinned keys, each to one value.
	Ranges []Range
	Pinned int
	// Order is how the entries are wanted. Within a range it starts with the tree's next Along
	// keys, all in the tree's directions or, if Backward is set, all against them.
	Order    []SortKey
	Along    int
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

// A Condition is what one key's value must be, other than one of a list.
type Condition struct {
	Low, High *Limit // or nil
	NotNull   bool   // which either limit implies
}

// A Limit is the least or the greatest value.
type Limit struct {
	Value     []byte
	Inclusive bool
}

// Ranges returns those of a tree's entries that start with any of some prefixes, and whose
// next key meets a condition. With apart, that key's NULLs get a range of their own.
func Ranges(tree *schema.Tree, prefixes []schema.Row, next Condition, apart bool) (ranges []Range) {
	for _, prefix := range prefixes {
		switch {
		case next != Condition{}:
			ranges = append(ranges, next.after(prefix, &tree.Keys[len(prefix)]))
		case apart:
			ranges = append(ranges, next.after(prefix, &tree.Keys[len(prefix)]), Exactly(extended(prefix, nil)))
		default:
			ranges = append(ranges, Exactly(prefix))
		}
	}
	return ranges
}

func extended(prefix schema.Row, value []byte) schema.Row { return append(slices.Clip(prefix), value) }

// after returns the range of the entries with a prefix whose next key is within the limits, and not NULL.
func (c Condition) after(prefix schema.Row, key *schema.TreeKey) Range {
	r, nulls := Exactly(prefix), Exactly(extended(prefix, nil))
	if key.NullsFirst {
		r.Low = nulls.High
	} else {
		r.High = nulls.Low
	}
	first, last := c.Low, c.High
	if key.Descending {
		first, last = last, first
	}
	if first != nil {
		r.Low = Bound{Values: extended(prefix, first.Value), After: !first.Inclusive}
	}
	if last != nil {
		r.High = Bound{Values: extended(prefix, last.Value), After: last.Inclusive}
	}
	return r
}
