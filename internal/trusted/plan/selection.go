package plan

import "blindrank/internal/protocol/token"

// A Selection is how an access to one table could do with the rows that pass some
// conditions, if it cannot be narrowed to fewer. Any more rows do no harm.
type Selection struct {
	// Empty is set if no row is needed.
	Empty bool
	// Filter has those of the conditions that the servers can test, or is nil.
	Filter *Filter
	// Links has more conditions, which wait for other relations' rows.
	Links []Link
	// Bind returns how to read the rows that also have some keys. Either may be nil.
	Bind func(keys []Keys) (*Filter, *IndexRead, error)
	// Apart is set if the table is in a join that the servers could do instead.
	Apart bool

	// Sieved is the filter that the servers are to test, if they are.
	Sieved *Filter
	// Reason says how the rows are found, if they are.
	Reason string
}

// A Link says that a column equals another relation's, in one of the rows fetched for that.
type Link struct {
	Column       *Column
	Parent       int
	ParentColumn int // an index into its table's columns
}

// Keys are the values that a link's parent has, with NULLs to pad them to a public number.
type Keys struct {
	Link
	Values [][]byte
}

// Loose returns the token of a filter that is cheaper than f, and passes a few more rows.
func (f *Filter) Loose() token.Filter { return f.loosened().Token() }

// looseBits is how much of a hash a loose test compares.
const looseBits = 32

func (f *Filter) loosened() *Filter {
	loose := *f
	if f.hashed {
		loose.sum.Width = looseBits
		loose.step.Constant %= 1 << looseBits
	}
	if f.operands != nil && f.step.Op != token.Not {
		loose.operands = nil
		for _, operand := range f.operands {
			loose.operands = append(loose.operands, operand.loosened())
		}
	}
	return &loose
}

// Once reports whether each of a source's rows is in at most one of the join's.
func (j *Join) Once(source *Source) bool { return !j.Expands() && j.root() == source }
