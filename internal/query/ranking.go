package query

import (
	"math/big"

	"blindrank/internal/schema"
)

// A Bound statement has all that the planner needs besides the text.
type Bound struct {
	*Statement
	// Tables has the encrypted table that each of Relations names, or nil.
	Tables []*schema.Table
	Params []Param
	// Impure has those of Functions that may aggregate, return a set or be volatile.
	Impure []string
}

// A Param is the value of a parameter, as the client sent it.
type Param struct {
	Type   uint32
	Binary bool
	Value  []byte // nil is NULL
}

// A Ranking says that a statement needs only the first rows of a table.
type Ranking struct {
	Table *schema.Table
	Rows  int64     // LIMIT plus OFFSET
	Keys  []SortKey // most significant first
}

// A SortKey puts rows with a greater weighted sum first.
type SortKey struct {
	Terms      []Term
	NullsFirst bool
}

// A Term is a column with its weight. Even with no weight it makes the sum NULL
// where it is NULL.
type Term struct {
	Column *schema.Column
	Weight *big.Int
}
