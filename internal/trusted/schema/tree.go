package schema

// A Tree is a B-tree index, unique or not, as the proxy builds and reads it.
type Tree struct {
	OID    uint32
	Name   string
	Unique bool
	Keys   []TreeKey
	// Sorted is how many of the Keys it is sorted by. Its entries only carry the rest.
	Sorted int
	// Predicate is a partial index's. Like a key's SQL, it names the table's columns bare,
	// and is to be read under a search_path of pg_catalog alone.
	Predicate string
	// Uses has the numbers of the columns that its keys and its predicate read.
	Uses []int
	// Basis changes when a collation or a function might give other results.
	Basis string
}

// A TreeKey is a column or an expression that a Tree is sorted by.
type TreeKey struct {
	SQL    string
	Column int // its number, or 0 for an expression

	Type      uint32 // is no domain
	TypeSQL   string
	ArrayType uint32 // of Type, or 0 if that is an array itself

	Descending, NullsFirst bool
	// Collation is quoted and qualified, if the type has one. Natural is set unless it differs
	// from the one that a statement compares the key by, and Bytewise if it goes by code point.
	Collation         string
	Natural, Bytewise bool
}

// Computed reports whether building the tree runs an expression of the user's.
func (t *Tree) Computed() bool {
	for _, key := range t.Keys {
		if key.Column == 0 {
			return true
		}
	}
	return t.Predicate != ""
}
