// Package queue recognises the statement with which a worker claims jobs:
//
//	UPDATE jobs SET … WHERE id IN (SELECT id FROM jobs … LIMIT 1 FOR UPDATE SKIP LOCKED)
//
// or the same with DELETE, =, = ANY (ARRAY(…)), a CTE or a subquery in FROM. Its
// target can only meet rows that the subquery has locked. So the proxy runs that
// first, and need not stream the table, nor load rows that other workers may want.
package queue

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/sqlparse"
)

// A Pick is a locking subquery that limits an UPDATE's or DELETE's target.
type Pick struct {
	Target, Source int // relations of the whole statement
	// Select is the subquery as a statement of its own. Its one relation is Source.
	Select *query.Statement
}

type finder struct{ *query.Bound }

// An origin is a column of the table under a locking subquery.
type origin struct {
	selection *pg.SelectStmt
	column    string
}

// Find returns a statement's picks.
func Find(b *query.Bound) (picks []Pick) {
	if !b.Locks || !b.Writes() {
		return nil
	}
	f := finder{b}
	query.Walk(b.Tree, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.UpdateStmt:
			picks = append(picks, f.pick(n.Relation, n.FromClause, n.WhereClause)...)
		case *pg.DeleteStmt:
			picks = append(picks, f.pick(n.Relation, n.UsingClause, n.WhereClause)...)
		}
		return true
	})
	return picks
}

func (f finder) relation(node *pg.RangeVar) int {
	return slices.IndexFunc(f.Relations, func(r query.Relation) bool { return r.Node == node })
}

// pick looks for a subquery whose rows a WHERE clause matches with the target's, by a unique key.
func (f finder) pick(target *pg.RangeVar, from []*pg.Node, where *pg.Node) []Pick {
	t := f.Tables[f.relation(target)]
	if t == nil {
		return nil
	}
	matched := map[*pg.SelectStmt][]string{}
	for _, e := range f.equalities(where, from) {
		if name := columnOf(e.left, target); name == e.right.column && e.right.selection != nil {
			matched[e.right.selection] = append(matched[e.right.selection], name)
		}
	}
	for selection, names := range matched {
		source := f.relation(selection.FromClause[0].GetRangeVar())
		if f.Tables[source] != t || !coversKey(t, names) || !f.repeatable(selection, t) {
			continue
		}
		if own := f.cutOut(selection, source); own != nil {
			return []Pick{{Target: f.relation(target), Source: source, Select: own}}
		}
	}
	return nil
}

func coversKey(t *schema.Table, names []string) bool {
	lacks := func(number int) bool { return !slices.Contains(names, t.Columns[t.Index(number)].Name) }
	return slices.ContainsFunc(t.UniqueKeys, func(key schema.UniqueKey) bool { return !slices.ContainsFunc(key.Columns, lacks) })
}

// repeatable reports whether a subquery can run on its own, and gives the same
// answer when it runs again over just the rows that it locked.
func (f finder) repeatable(selection *pg.SelectStmt, t *schema.Table) bool {
	ok := selection.LimitOffset == nil && selection.WithClause == nil
	query.Walk(selection, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.SubLink:
			ok = false
		case *pg.ColumnRef:
			name := columnOf(n, selection.FromClause[0].GetRangeVar())
			ok = ok && (name == star || t.Column(name) != nil)
		case *pg.FuncCall:
			name := query.FunctionName(n)
			ok = ok && (!f.Traits[name].Volatile || name == "clock_timestamp") // a job that is due stays due
		}
		return ok
	})
	return ok
}

// cutOut parses what stands in the brackets around a subquery's table, or returns
// nil if that is not the whole subquery.
func (f finder) cutOut(selection *pg.SelectStmt, source int) *query.Statement {
	text := enclosing(f.SQL, f.Relations[source].Span.Start)
	statements, err := sqlparse.Parse(text)
	if err != nil || len(statements) != 1 || len(statements[0].Relations) != 1 {
		return nil
	}
	own := statements[0].Tree.GetSelectStmt()
	if len(own.GetLockingClause()) != len(selection.LockingClause) || len(own.GetSortClause()) != len(selection.SortClause) ||
		(own.GetLimitCount() == nil) != (selection.LimitCount == nil) || own.GetLimitOffset() != nil {
		return nil
	}
	return statements[0]
}

// enclosing returns the text in the innermost brackets around an offset.
func enclosing(sql string, offset int) string {
	scanned, _ := pg.Scan(sql) // it has been parsed
	var open []int
	for _, t := range scanned.GetTokens() {
		switch t.Token {
		case pg.Token_ASCII_40:
			open = append(open, int(t.End))
		case pg.Token_ASCII_41:
			start := open[len(open)-1]
			open = open[:len(open)-1]
			if start <= offset && offset < int(t.Start) {
				return sql[start:t.Start]
			}
		}
	}
	return ""
}
