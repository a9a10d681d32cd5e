package query

import (
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/schema"
)

// A Bound statement has all that the planner needs besides the text.
type Bound struct {
	*Statement
	// Tables has the encrypted table that each of Relations names, or nil.
	Tables []*schema.Table
	Params []Param
	// Traits says what each of Functions may be.
	Traits map[string]Traits
	// RowLimit is how many rows the client's Execute asks for; 0 is all.
	// It is 0 too if the statement could not be ranked afresh for further rows.
	RowLimit uint32
	// Suspends is set if the sidecar's portal may stay open after this Execute.
	Suspends bool
	// PrivateLookups is set if no server may learn which rows a unique key names.
	PrivateLookups bool
	// WholeJoins is set if a join must not be read table by table, from the rows that a key names.
	WholeJoins bool
	// Reading has the settings that its literals are read under, if not the session's.
	Reading Reading
	// Evaluate has the sidecar run a SELECT of one column, and returns its type
	// and its binary values.
	Evaluate func(sql string, params []Param) (oid uint32, values [][]byte, err error)
}

// Traits are those that any function of some name has.
type Traits struct {
	Aggregate bool // or window function
	Set       bool // returns a set
	Volatile  bool
	// Overloaded is set if a user's function has the name of one of PostgreSQL's.
	Overloaded bool
}

// Scalar reports whether a call gives one value, which is the same for the same arguments throughout a statement.
func (t Traits) Scalar() bool { return !t.Aggregate && !t.Set && !t.Volatile }

// A Param is the value of a parameter, as the client sent it.
type Param struct {
	Type   uint32
	Binary bool
	Value  []byte // nil is NULL
}

// Text returns a parameter of type text.
func Text(value string) Param { return Param{Type: pgtype.TextOID, Value: []byte(value)} }

// ColumnNames returns the names of the encrypted tables' columns.
func (b *Bound) ColumnNames() ColumnNames {
	names := make(ColumnNames, len(b.Tables))
	for i, t := range b.Tables {
		if t == nil {
			continue
		}
		for _, column := range t.Columns {
			names[i] = append(names[i], column.Name)
		}
	}
	return names
}
