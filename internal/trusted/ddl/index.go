package ddl

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/paperindex"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/sqlparse"
)

// plainIndex restates index DDL for the sidecar: without CONCURRENTLY, which a
// shadow has no need of, and without the options of one of the paper's indexes.
func plainIndex(s *query.Statement) (_ *query.Statement, paper *schema.PaperIndex, err error) {
	sql := s.SQL
	switch index := s.Tree.GetIndexStmt(); {
	case index.GetAccessMethod() == "sectopk" || index.GetAccessMethod() == "secjoin":
		if sql, paper, err = paperindex.Parse(s); err != nil {
			return nil, nil, err
		}
	case index.GetConcurrent() || s.Tree.GetDropStmt().GetConcurrent():
		rest := s.After(pg.Token_CONCURRENTLY)
		sql = strings.TrimSuffix(sql, rest)
		sql = sql[:len(sql)-len("CONCURRENTLY")] + rest
	default:
		return s, nil, nil
	}
	statements, err := sqlparse.Parse(sql)
	if err != nil {
		return nil, nil, err
	}
	return statements[0], paper, nil
}

// indexNeedsRows reports whether building an index could fail on some row: as a
// duplicate, in an expression, or as too long. Such a row could not be loaded again.
func indexNeedsRows(index *pg.IndexStmt, t *schema.Table) bool {
	mayFail := func(n *pg.Node) bool {
		column := t.Column(n.GetIndexElem().Name)
		return column == nil || column.Size < 0
	}
	return index.Unique || index.WhereClause != nil || slices.ContainsFunc(slices.Concat(index.IndexParams, index.IndexIncludingParams), mayFail)
}
