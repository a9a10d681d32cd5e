// Package plan turns expressions over tables into tokens, and checks that
// the rows that come back are enough.
//
// Three values of an expression must be told apart:
//
//	PostgreSQL's value  ←─ drift ─→  the exact value  ←─ slack ─→  the servers' value
//	(floats, integer                 (over the                     (a sum of weighted
//	 division, casts)                 rationals)                    cells, in 64 bits)
//
// The proxy bounds drift and slack from the columns' sealed statistics. A filter
// needs both to be zero, because the servers' count is final. A sort key does not:
// Certain tells afterwards whether a row that was not fetched could still matter.
//
// In the order of a query:
//
//   - A Source is a table's snapshot, and a Join is a tree of them.
//   - An Expr is built from their columns, and keeps its drift (arithmetic.go).
//   - A ruler lays an Expr on the whole numbers that the servers can add, with
//     some slack (package ruler). A Filter and a Key are each made from one.
//   - An Expr with products or absolute values (bend.go) can only be a Key, whose
//     curve (package score) takes the place of a ruler.
//   - Join.Token puts those in a token. A Threshold does so for sorted lists, and
//     an IndexQuery for the paper's indexes.
//   - Ranking.Certain judges the winners.
//   - A Count asks for sums instead of rows, and a Total words its answer.
//
// The servers see a token's shape, weights and widths. So terms go in the order
// of their pseudorandom IDs, weights and widths come from rounded ranges,
// and whatever depends on a constant goes in the fields that are later split into shares.
//
// An error from this package is an obstacle: it says what the servers cannot do.
package plan
