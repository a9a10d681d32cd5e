package query

import "github.com/jackc/pgx/v5/pgproto3"

// A Description is a statement's parameters and result.
type Description struct {
	ParamTypes  []uint32
	ReturnsRows bool
	Fields      []pgproto3.FieldDescription
	// Epoch says when it was made, for as long as that is known to hold.
	Epoch Epoch
}

// An Epoch lasts until any definition changes, or any of a session's settings.
// The zero Epoch never holds.
type Epoch struct {
	Catalog, Session int64
}
