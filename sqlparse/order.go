package sqlparse

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
)

// noteOrder notes where a SELECT's sort keys stand, or where they would.
func (a *analyzer) noteOrder(n *pg.SelectStmt) {
	if len(n.FromClause) == 0 {
		return
	}
	if len(n.SortClause) > 0 {
		first := a.clauseStart(n.SortClause[0], pg.Token_BY)
		a.Orders[n] = a.span(first, a.clauseEnd(first))
	} else if len(n.FromClause) > 1 || n.FromClause[0].GetJoinExpr() != nil {
		next := a.clauseEnd(a.clauseStart(n.FromClause[0], pg.Token_FROM))
		end := a.span(next-1, next).End
		a.Orders[n] = query.Span{Start: end, End: end}
	}
}

// clauseStart returns the token after the keyword that comes last before a clause's first item.
func (a *analyzer) clauseStart(item *pg.Node, keyword pg.Token) int {
	i := len(a.tokens) - 1
	query.Walk(item, func(m proto.Message) bool {
		if placed, ok := m.(interface{ GetLocation() int32 }); ok && placed.GetLocation() > 0 {
			i = min(i, a.tokens.at(placed.GetLocation()))
		}
		return true
	})
	for i > 0 && a.tokens.kind(i-1) != keyword {
		i--
	}
	return i
}

// clauseEnd returns the first token from i on that ends a SELECT, or starts its limit or its locking.
func (a *analyzer) clauseEnd(i int) int {
	for depth := 0; i < len(a.tokens); i++ {
		switch before := a.tokens.kind(i - 1); a.tokens.kind(i) {
		case openParen:
			depth++
		case closeParen:
			if depth == 0 {
				return i
			}
			depth--
		case semicolon:
			return i
		case pg.Token_LIMIT, pg.Token_OFFSET, pg.Token_FETCH, pg.Token_FOR:
			if depth == 0 && before != dot && before != pg.Token_COLLATION {
				return i
			}
		}
	}
	return i
}
