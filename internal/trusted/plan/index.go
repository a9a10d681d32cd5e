package plan

import "blindrank/internal/trusted/btree"

// An IndexRead is how a B-tree could serve an access to one table.
type IndexRead struct {
	btree.Query
	// Rows is how many of the first rows in the query's Order are needed, if it is Limited.
	Limited bool
	Rows    int64
	// Unordered is set if the statement has no ORDER BY, and takes the index's order.
	Unordered bool
	// Unsettled is set if rows that tie in that order are not interchangeable.
	Unsettled bool
	// Residual is what else those rows must pass, as SQL over the table's bare column names, or "".
	Residual string

	// Chosen is set if the index is to be read, and Reason says why, or why not.
	Chosen bool
	Reason string
}
