// Package sqlparse parses PostgreSQL's SQL, extended with STOP AFTER.
//
// Its result is an internal type, for the proxy's use.
package sqlparse

import (
	"errors"
	"strings"
	"unicode/utf8"

	pg "github.com/pganalyze/pg_query_go/v6"
	"github.com/pganalyze/pg_query_go/v6/parser"

	"blindrank/internal/query"
	"blindrank/internal/sqlerr"
)

// Parse returns the statements in sql. An error has a SQLSTATE, and a position
// in sql where there is one.
func Parse(sql string) ([]*query.Statement, error) {
	if !utf8.ValidString(sql) || strings.ContainsRune(sql, 0) {
		return nil, sqlerr.New(sqlerr.CharacterNotInRepertoire, "Send the statement in UTF-8.",
			`invalid byte sequence for encoding "UTF8"`)
	}
	src := &source{original: sql, text: sql}
	err := src.scan()
	if err == nil {
		if src.edits = rewriteStopAfter(src.tokens); len(src.edits) > 0 {
			src.text = query.Apply(sql, src.edits)
			err = src.scan()
		}
	}
	if err == nil {
		err = checkDepth(src.tokens)
	}
	var tree *pg.ParseResult
	if err == nil {
		tree, err = pg.Parse(src.text)
	}
	if syntax, ok := errors.AsType[*parser.Error](err); ok {
		e := sqlerr.New(sqlerr.SyntaxError, "", "%s", syntax.Message)
		e.Position = src.position(0, int32(syntax.Cursorpos))
		return nil, e
	} else if err != nil {
		return nil, err
	}

	statements := make([]*query.Statement, len(tree.Stmts))
	for i, raw := range tree.Stmts {
		start, end := int(raw.StmtLocation), len(src.text)
		if raw.StmtLen > 0 {
			end = start + int(raw.StmtLen)
		}
		statements[i] = analyze(src, raw.Stmt, start, end)
	}
	return statements, nil
}
