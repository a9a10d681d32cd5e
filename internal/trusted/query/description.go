package query

import "github.com/jackc/pgx/v5/pgproto3"

// A Description is a statement's parameters and result.
type Description struct {
	ParamTypes  []uint32
	ReturnsRows bool
	Fields      []pgproto3.FieldDescription
	// Epoch says when it was made, for as long as that is known to hold.
	Epoch Epoch

	// Analysis is how a prepared statement's literals were last read, if it has any.
	Analysis Analysis
	// Reading is the Analysis's, if the session's settings have changed since.
	Reading Reading
}

// An Analysis is the circumstances in which a statement is read. PostgreSQL reads a
// prepared statement once, and again only when its Basis has changed.
type Analysis struct {
	Reading Reading
	Basis   string // the search_path, and the versions of its relations' definitions
}

// An Epoch lasts until any definition changes, or any of a session's settings.
// The zero Epoch never holds.
type Epoch struct {
	Catalog, Session int64
}

// A Reading has the settings that decide what a literal means, such as TimeZone,
// as a JSON object. The empty Reading is whatever the session has now.
type Reading string
