package rewrite

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgtype"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
)

// ranking narrows a SELECT that maps each row to one row, by its limit and its order.
func (s *scope) ranking() (r *plan.Ranking, err error) {
	r = &plan.Ranking{Unsettled: s.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES}
	sorted := s.sorter()
	if err := s.limit(r, len(sorted.SortClause) > 0); err != nil {
		return nil, err
	}
	r.Filter, err = s.filters()
	if err != nil {
		return nil, err
	}
	for i, node := range sorted.sortKeys() {
		key, err := sorted.sortKey(node.GetSortBy())
		switch {
		case err != nil && len(r.Keys) == 0:
			return nil, fmt.Errorf("sort key %d %w", i+1, err)
		case err != nil: // the sidecar settles the rest, among the rows that tie so far
			r.Unsettled = true
			return r, nil
		case key != nil:
			r.Keys = append(r.Keys, key)
		}
	}
	return r, nil
}

// sorter returns the scope whose ORDER BY applies. A subquery's carries over to a query that has none.
func (s *scope) sorter() *scope {
	for len(s.SortClause) == 0 && s.inner != nil {
		s = s.inner
	}
	return s
}

// limit finds how many rows the SELECT reaches, its OFFSET included.
func (s *scope) limit(r *plan.Ranking, sorted bool) error {
	oneTable := len(s.from.relations) == 1
	if !sorted && !oneTable && !s.SkipsNone(s.SelectStmt) {
		return errors.New("the statement joins, and has OFFSET without ORDER BY") // pages would overlap
	}
	offset, _, err := s.rowCount(s.LimitOffset)
	if err != nil {
		return err
	}
	count, limited, err := s.rowCount(s.LimitCount)
	if err != nil {
		return err
	}
	outermost := s.SelectStmt == s.Tree.GetSelectStmt()
	switch {
	case limited:
		r.Rows = offset + count
	case s.exists[s.SelectStmt] && oneTable:
		r.Rows = offset + 1
	case s.RowLimit > 0 && sorted && s.LimitOffset == nil && outermost && oneTable:
		// A client that executes a portal for a few rows at a time may never ask for more.
		r.Rows = int64(s.RowLimit)
		r.Provisional = true
	default:
		return errNoLimit
	}
	return nil
}

// rowCount reads a LIMIT or an OFFSET. One that is NULL is as if not given.
func (s *scope) rowCount(node *pg.Node) (rows int64, given bool, err error) {
	if node == nil {
		return 0, false, nil
	}
	count, err := s.reader().Expression(node, pgtype.Int8OID)
	if err != nil || !count.IsConstant() {
		return 0, false, errors.New("the LIMIT or OFFSET is not a constant")
	}
	rows, given = count.Count()
	return rows, given, nil
}

// sortKeys returns the items of ORDER BY, with "a IS NULL, a" read as "a NULLS LAST".
// ORMs write that for databases with no such clause.
func (s *scope) sortKeys() (keys []*pg.Node) {
	for i := 0; i < len(s.SortClause); i++ {
		key := s.SortClause[i]
		column, nullsFirst := s.placesNulls(key.GetSortBy())
		if column != nil && i+1 < len(s.SortClause) && s.sortColumn(s.SortClause[i+1].GetSortBy()) == column {
			i++
			next := s.SortClause[i].GetSortBy()
			key = pg.MakeSortByNode(next.Node, next.SortbyDir, pg.SortByNulls_SORTBY_NULLS_LAST, -1)
			if nullsFirst {
				key.GetSortBy().SortbyNulls = pg.SortByNulls_SORTBY_NULLS_FIRST
			}
		}
		keys = append(keys, key)
	}
	return keys
}

// placesNulls returns the column whose NULLs a sort key puts first or last, or nil if it is another kind of key.
func (s *scope) placesNulls(by *pg.SortBy) (column *plan.Column, nullsFirst bool) {
	node, err := s.sortExpression(by.Node)
	if err != nil || by.SortbyDir == pg.SortByDir_SORTBY_USING {
		return nil, false
	}
	trueFirst := by.SortbyDir == pg.SortByDir_SORTBY_DESC
	if c := node.GetCaseExpr(); c != nil && c.Arg == nil && len(c.Args) == 1 { // CASE WHEN a IS NULL THEN 1 ELSE 0 END
		when := c.Args[0].GetCaseWhen()
		then, otherwise := when.Result.GetAConst().GetIval(), c.Defresult.GetAConst().GetIval()
		if then == nil || otherwise == nil || then.Ival == otherwise.Ival {
			return nil, false
		}
		node, trueFirst = when.Expr, trueFirst == (then.Ival > otherwise.Ival)
	}
	test := node.GetNullTest()
	_, _, column = s.follow(test.GetArg())
	if column == nil || column.Cells.Kind == cell.Opaque { // a row is NULL if its fields are
		return nil, false
	}
	return column, trueFirst == (test.Nulltesttype == pg.NullTestType_IS_NULL)
}

// sortColumn returns the column that a sort key is, or nil.
func (s *scope) sortColumn(by *pg.SortBy) *plan.Column {
	node, err := s.sortExpression(by.Node)
	if err != nil {
		return nil
	}
	_, _, column := s.follow(node)
	return column
}

// sortKey reads one item of ORDER BY. It returns nil for one that is the same in every row.
func (s *scope) sortKey(by *pg.SortBy) (*plan.Key, error) {
	if by.SortbyDir == pg.SortByDir_SORTBY_USING {
		return nil, errors.New("has USING")
	}
	node, err := s.sortExpression(by.Node)
	if err != nil {
		return nil, err
	}
	descending, nullsFirst := direction(by)
	return s.reader().Key(node, descending, nullsFirst)
}

// direction reads an item of ORDER BY. By default NULL sorts as if greater than every value.
func direction(by *pg.SortBy) (descending, nullsFirst bool) {
	descending = by.SortbyDir == pg.SortByDir_SORTBY_DESC
	return descending, by.SortbyNulls == pg.SortByNulls_SORTBY_NULLS_FIRST || by.SortbyNulls == pg.SortByNulls_SORTBY_NULLS_DEFAULT && descending
}

// sortExpression resolves a sort key as PostgreSQL does: a bare name is first
// an output column's, and a bare number is its position.
func (s *scope) sortExpression(key *pg.Node) (*pg.Node, error) {
	number, names := key.GetAConst().GetIval(), query.Names(key.GetColumnRef().GetFields())
	if number == nil && len(names) != 1 {
		return key, nil
	}
	outputs, err := s.outputs()
	for i, out := range outputs {
		if number != nil && int(number.Ival) == i+1 || number == nil && out.name == names[0] {
			return out.value, nil
		}
	}
	return key, err
}
