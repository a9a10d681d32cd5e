// Package plan turns linear expressions over a table into tokens, and checks
// that the rows that come back are enough.
//
// Three values must be told apart. An expression's exact value is computed over
// the rationals. PostgreSQL's value differs from it by its rounding, and the
// servers' by their fixed-point arithmetic. The proxy bounds both differences
// from the columns' sealed statistics. Where both are zero the servers' order is
// PostgreSQL's; where not, the bounds tell whether a row that was not fetched
// could still matter.
//
// An error from this package says what the servers cannot do.
package plan
