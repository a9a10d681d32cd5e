// Package sqlparse parses PostgreSQL's SQL, extended with STOP AFTER.
//
// It bounds a text's depth, rewrites STOP AFTER as LIMIT, and hands the text to
// PostgreSQL's own parser. It then notes what each statement mentions, and where:
// its relations, which of them it writes or locks, and the names that refer to them.
// It knows nothing of the catalog.
//
// Its result is an internal type, for the proxy's use.
package sqlparse

import (
	"errors"
	"strings"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
)

// Parse returns the statements in sql. An error has a SQLSTATE, and a position
// in sql where there is one.
func Parse(sql string) ([]*query.Statement, error) {
	if !utf8.ValidString(sql) || strings.ContainsRune(sql, 0) {
		return nil, sqlerr.New(sqlerr.CharacterNotInRepertoire, "Send the statement in UTF-8.",
			`invalid byte sequence for encoding "UTF8"`)
	}
	src := &source{original: sql, text: sql}
	tree, err := src.parse()
	if syntax, ok := errors.AsType[*parser.Error](err); ok {
		e := sqlerr.New(sqlerr.SyntaxError, "", "%s", strings.ToValidUTF8(syntax.Message, "?")) // it may quote half a character
		e.Position = src.position(0, int32(syntax.Cursorpos))
		return nil, e
	}
	if errors.Is(err, proto.Error) { // the tree's decoder has its own limit on depth
		return nil, tooDeep()
	}
	if err != nil {
		return nil, err
	}

	statements := make([]*query.Statement, len(tree.Stmts))
	for i, raw := range tree.Stmts {
		start, end := int(raw.StmtLocation), len(src.text)
		if raw.StmtLen > 0 {
			end = start + int(raw.StmtLen)
		}
		statements[i] = analyze(src, raw.Stmt, start, end)
		if i == len(tree.Stmts)-1 {
			statements[i].Tail = src.text[end:]
		}
	}
	return statements, nil
}

// parse rewrites only a text that PostgreSQL refuses, as tokens cannot always
// tell the clause from names: "FROM stop after (a)" is a table and its alias.
func (s *source) parse() (*pg.ParseResult, error) {
	if err := s.scan(); err != nil {
		return nil, err
	}
	if err := checkDepth(s.tokens); err != nil {
		return nil, err
	}
	tree, err := pg.Parse(s.text)
	if err == nil {
		return tree, nil
	}
	s.edits = append(rewriteStopAfter(s.tokens), quoteFetch(s.tokens)...)
	if len(s.edits) == 0 {
		return nil, err
	}
	s.text = query.Apply(s.original, s.edits)
	if err := s.scan(); err != nil {
		return nil, err
	}
	return pg.Parse(s.text)
}

// quoteFetch quotes the last word of blindrank.fetch. It is reserved, and so SET,
// RESET and SHOW would not take it.
func quoteFetch(ts tokens) (edits []query.Edit) {
	for i, t := range ts {
		if t.kind == pg.Token_FETCH && ts.kind(i-1) == dot && ts.isWord(i-2, "blindrank") {
			edits = append(edits, query.Edit{Span: t.Span, Text: `"fetch"`})
		}
	}
	return edits
}
