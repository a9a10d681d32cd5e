package sqlparse

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
)

// maxDepth keeps a parse tree well within the C stack: pg_query recurses over
// it, and an overflow there is a crash that Go cannot recover from.
const maxDepth = 2000

// A nest bounds the depth of what stands between a pair of brackets.
type nest struct {
	joins     int // set operations and joins, which chain across commas
	operators int // in the current list item
	inner     int // the deepest bracket in the current list item
	deepest   int // of the earlier list items
}

func (n *nest) depth() int { return n.joins + max(n.deepest, n.operators+n.inner) }

// checkDepth bounds the parse tree's depth from the tokens alone. Each operator
// or keyword can add a level or so, and lists are flat.
func checkDepth(ts tokens) error {
	nests := []nest{{}}
	for _, t := range ts {
		n := &nests[len(nests)-1]
		switch t.kind {
		case openParen, openBracket:
			nests = append(nests, nest{})
		case closeParen, closeBracket:
			if len(nests) > 1 {
				nests = nests[:len(nests)-1]
				outer := &nests[len(nests)-1]
				outer.inner = max(outer.inner, n.depth()+1)
				n = outer
			}
		case semicolon:
			*n = nest{deepest: n.depth()}
		case comma:
			*n = nest{joins: n.joins, deepest: n.depth() - n.joins}
		case pg.Token_UNION, pg.Token_INTERSECT, pg.Token_EXCEPT, pg.Token_JOIN:
			n.joins++
		case pg.Token_IDENT, pg.Token_ICONST, pg.Token_FCONST, pg.Token_SCONST, pg.Token_PARAM, dot,
			pg.Token_AND, pg.Token_OR, pg.Token_WHEN, pg.Token_THEN:
		case pg.Token_ASCII_61: // = cannot chain, and long lists of ORs and WHENs are full of it
		default:
			n.operators++
		}
		if len(nests)+n.depth() > maxDepth {
			return tooDeep()
		}
	}
	return nil
}

func tooDeep() error {
	return sqlerr.New(sqlerr.StatementTooComplex, "Split the statement, or shorten its longest chain of operators.",
		"statement is nested more than %d levels deep", maxDepth)
}
