package sqlparse

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// A level is what has been seen at one depth of brackets.
type level struct {
	ordered  bool // after an ORDER BY
	inKeys   bool // within its keys
	directed bool // the current key has ASC, DESC or USING
	nulls    int  // where the current key's NULLS starts, or 0
	// defaults would give the keys so far the paper's order. They are made
	// only if STOP AFTER follows.
	defaults []query.Edit
}

// endKey ends the current sort key, if any, before the token at offset.
func (l *level) endKey(offset int) {
	switch {
	case !l.inKeys || l.directed:
	case l.nulls > 0:
		l.defaults = append(l.defaults, query.Insert(l.nulls, " DESC "))
	default:
		l.defaults = append(l.defaults, query.Insert(offset, " DESC NULLS LAST "))
	}
	l.directed, l.nulls = false, 0
}

// rewriteStopAfter turns STOP AFTER and STOP BY into LIMIT, and ORDERED BY into
// ORDER BY.
func rewriteStopAfter(ts tokens) (edits []query.Edit) {
	levels := []level{{}}
	for i, t := range ts {
		l := &levels[len(levels)-1]
		if ts.kind(i-1) == dot && t.kind != star {
			continue // any word may be a field's name
		}
		switch next := ts.kind(i + 1); {
		case t.kind == openParen || t.kind == openBracket:
			levels = append(levels, level{})
		case t.kind == closeParen || t.kind == closeBracket:
			levels = levels[:max(len(levels)-1, 1)]
		case t.kind == semicolon || t.kind == pg.Token_RETURNING:
			*l = level{}
		case t.kind == pg.Token_ORDER && next == pg.Token_BY:
			*l = level{ordered: true, inKeys: true}
		case ts.isWord(i, "ordered") && next == pg.Token_BY && !endsTarget(ts.kind(i+2)):
			*l = level{ordered: true, inKeys: true}
			edits = append(edits, query.Edit{Span: t.Span, Text: "ORDER"})
		case ts.isWord(i, "stop") && (next == pg.Token_AFTER || next == pg.Token_BY) && (l.ordered || startsCount(ts.kind(i+2))):
			l.endKey(t.Start)
			edits = append(edits, l.defaults...)
			edits = append(edits, query.Edit{Span: query.Span{Start: t.Start, End: ts[i+1].End}, Text: "LIMIT"})
			*l = level{}
		case t.kind == comma:
			l.endKey(t.Start)
		case t.kind == pg.Token_OFFSET || t.kind == pg.Token_LIMIT || t.kind == pg.Token_FETCH ||
			t.kind == pg.Token_FOR && ts.kind(i-1) != pg.Token_COLLATION:
			l.endKey(t.Start)
			l.inKeys = false
		case t.kind == pg.Token_ASC || t.kind == pg.Token_DESC || t.kind == pg.Token_USING:
			l.directed = true
		case t.kind == pg.Token_NULLS_P && (next == pg.Token_FIRST_P || next == pg.Token_LAST_P):
			l.nulls = t.Start
		}
	}
	return edits
}

// "SELECT stop after" and "SELECT ordered by" are valid SQL: a column, and its
// alias. What follows tells them from the clauses.

func startsCount(kind pg.Token) bool {
	switch kind {
	case pg.Token_ICONST, pg.Token_FCONST, pg.Token_SCONST, pg.Token_PARAM, pg.Token_IDENT, openParen, plus, minus, pg.Token_ALL,
		pg.Token_NULL_P, pg.Token_CAST, pg.Token_CASE, pg.Token_COALESCE, pg.Token_NULLIF, pg.Token_LEAST, pg.Token_GREATEST:
		return true
	}
	return false
}

func endsTarget(kind pg.Token) bool {
	switch kind {
	case pg.Token_NUL, comma, semicolon, closeParen, pg.Token_FROM, pg.Token_INTO, pg.Token_WHERE, pg.Token_GROUP_P,
		pg.Token_HAVING, pg.Token_WINDOW, pg.Token_ORDER, pg.Token_LIMIT, pg.Token_OFFSET, pg.Token_FETCH, pg.Token_FOR,
		pg.Token_UNION, pg.Token_INTERSECT, pg.Token_EXCEPT, pg.Token_ON, pg.Token_RETURNING, pg.Token_WITH:
		return true
	}
	return false
}
