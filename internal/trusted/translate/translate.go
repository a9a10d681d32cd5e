// Package translate reads SQL expressions as what the servers can compute: filters
// (filter.go, compare.go, clock.go), linear expressions (expression.go) and sort keys
// (score.go). Package plan makes a token of those.
//
// An error from this package is an obstacle: it says what the servers cannot do.
package translate

import (
	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/meaning"
	"blindrank/internal/trusted/plan"
)

// Names are the columns that an expression can see.
type Names interface {
	// Follow traces a reference down through subqueries. It ends at a table's column,
	// or at an expression and the names by which that is to be read.
	Follow(*pg.Node) (Names, *pg.Node, *plan.Column)
}

// A Reader reads the expressions of one place in a statement.
type Reader struct {
	*meaning.Session
	Names Names
	// Tests counts the comparisons in a token's filters so far.
	Tests *int
}

// follow is Follow, with a reader for where it ends.
func (s Reader) follow(node *pg.Node) (Reader, *pg.Node, *plan.Column) {
	names, inner, column := s.Names.Follow(node)
	s.Names = names
	return s, inner, column
}

// CastToText returns the column under a cast to text, or nil if node is anything
// else. Views spell out that cast.
func (s Reader) CastToText(node *pg.Node) *plan.Column {
	at, inner, _ := s.follow(node)
	cast := inner.GetTypeCast()
	if cast == nil || s.CastType(cast.TypeName) != pgtype.TextOID {
		return nil
	}
	_, _, column := at.follow(cast.Arg)
	return column
}

// Equality reads two columns whose order cells can be compared.
func (s Reader) Equality(left, right *pg.Node) (e plan.Equality, ok bool) {
	for i, node := range []*pg.Node{left, right} {
		_, _, column := s.follow(node)
		if cast := s.CastToText(node); cast != nil && cast.BaseType == pgtype.VarcharOID {
			column = cast
		}
		if column == nil {
			return e, false
		}
		e[i] = column
	}
	return e, e.Comparable()
}
