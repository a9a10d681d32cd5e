// Package rewrite finds what the servers can do of a statement, and makes the
// tokens that ask them to.
//
// The sidecar runs the user's own statement, over the rows that the servers
// pick. That is exact only if no other row could change the answer, so
// statements are narrowed by allow-list. An error from this package is no
// failure: it says which part the servers cannot do.
//
// Its arguments are internal types, for the proxy's use.
package rewrite

import (
	"errors"
	"fmt"
	"math/big"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/query"
	"blindrank/internal/schema"
)

// A planner reads a SELECT from one table.
type planner struct {
	*query.Bound
	selection *pg.SelectStmt
	table     *schema.Table
	alias     string
}

// Ranking returns the rows of its one table that a statement depends on.
func Ranking(b *query.Bound) (*query.Ranking, error) {
	p := planner{Bound: b, selection: b.Body().GetSelectStmt()}
	if err := p.checkShape(); err != nil {
		return nil, err
	}
	rows, err := p.limit()
	if err != nil {
		return nil, err
	}
	ranking := &query.Ranking{Table: p.table, Rows: rows}
	for i, node := range p.selection.SortClause {
		key, err := p.sortKey(node.GetSortBy())
		if err != nil {
			return nil, fmt.Errorf("sort key %d %w", i+1, err)
		}
		if len(key.Terms) > 0 {
			ranking.Keys = append(ranking.Keys, key)
		}
	}
	return ranking, nil
}

func (p *planner) checkShape() error {
	s := p.selection
	if s == nil {
		return errors.New("the statement is not a plain SELECT")
	}
	for _, clause := range []struct {
		present bool
		name    string
	}{
		{s.Op != pg.SetOperation_SETOP_NONE, "UNION, INTERSECT or EXCEPT"},
		{s.WithClause != nil, "a WITH clause"},
		{len(s.FromClause) != 1 || s.FromClause[0].GetRangeVar() == nil, "a FROM clause that is not one table"},
		{len(p.Relations) != 1, "a subquery"},
		{s.WhereClause != nil, "a WHERE clause"},
		{len(s.GroupClause) > 0 || s.HavingClause != nil, "GROUP BY or HAVING"},
		{len(s.DistinctClause) > 0, "DISTINCT"},
		{len(s.WindowClause) > 0, "a WINDOW clause"},
		{s.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES, "WITH TIES"},
	} {
		if clause.present {
			return fmt.Errorf("the statement has %s", clause.name)
		}
	}
	from := s.FromClause[0].GetRangeVar()
	if len(from.GetAlias().GetColnames()) > 0 {
		return errors.New("the FROM clause renames the table's columns")
	}
	p.table, p.alias = p.Tables[0], from.Relname
	if from.Alias != nil {
		p.alias = from.Alias.Aliasname
	}
	return p.checkTargets()
}

// limit returns how many rows the statement reaches, its OFFSET included.
func (p *planner) limit() (int64, error) {
	s := p.selection
	if s.LimitCount == nil {
		return 0, errors.New("the statement has no LIMIT or STOP AFTER")
	}
	if len(s.SortClause) == 0 && s.LimitOffset != nil {
		return 0, errors.New("the statement has OFFSET without ORDER BY") // pages would overlap
	}
	total := new(big.Int)
	for _, node := range []*pg.Node{s.LimitCount, s.LimitOffset} {
		if node == nil {
			continue
		}
		count, err := p.linear(node)
		if err != nil {
			return 0, fmt.Errorf("the LIMIT or OFFSET %w", err)
		}
		if count.constant.Sign() > 0 { // the sidecar rejects a negative one
			total.Add(total, count.constant)
		}
	}
	if !total.IsInt64() {
		return 1<<63 - 1, nil
	}
	return total.Int64(), nil
}

func (p *planner) sortKey(by *pg.SortBy) (key query.SortKey, err error) {
	if by.SortbyDir == pg.SortByDir_SORTBY_USING {
		return key, errors.New("has USING")
	}
	node, err := p.sortExpression(by.Node)
	if err != nil {
		return key, err
	}
	sum, err := p.linear(node)
	if err != nil {
		return key, err
	}
	descending := by.SortbyDir == pg.SortByDir_SORTBY_DESC
	if !descending {
		sum = sum.times(big.NewInt(-1))
	}
	key.Terms = slices.DeleteFunc(sum.terms, func(t query.Term) bool { return t.Weight.Sign() == 0 && t.Column.NotNull })
	key.NullsFirst = by.SortbyNulls == pg.SortByNulls_SORTBY_NULLS_FIRST ||
		by.SortbyNulls == pg.SortByNulls_SORTBY_NULLS_DEFAULT && descending
	return key, nil
}
