package sqlparse

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// lock notes the relations that a SELECT's own locking clauses reach, as
// PostgreSQL's transformLockingClause does.
func (a *analyzer) lock(n *pg.SelectStmt) {
	for _, node := range n.LockingClause {
		clause := node.GetLockingClause()
		for _, item := range n.FromClause {
			a.lockItem(item, clause, clause.LockedRels)
		}
	}
}

// lockItem applies a clause to the parts of a FROM item that its OF list names,
// or to all if that is empty. A subquery passes it on to the whole of its own
// FROM, but not to its sublinks or CTEs.
func (a *analyzer) lockItem(item *pg.Node, clause *pg.LockingClause, of []*pg.Node) {
	named := func(name string) bool {
		return len(of) == 0 || slices.ContainsFunc(of, func(n *pg.Node) bool { return n.GetRangeVar().Relname == name })
	}
	switch n := item.Node.(type) {
	case *pg.Node_JoinExpr:
		a.lockItem(n.JoinExpr.Larg, clause, of)
		a.lockItem(n.JoinExpr.Rarg, clause, of)
	case *pg.Node_RangeTableSample:
		a.lockItem(n.RangeTableSample.Relation, clause, of)
	case *pg.Node_RangeSubselect:
		if named(n.RangeSubselect.GetAlias().GetAliasname()) {
			for _, inner := range n.RangeSubselect.Subquery.GetSelectStmt().GetFromClause() {
				a.lockItem(inner, clause, nil)
			}
		}
	case *pg.Node_RangeVar:
		if table := n.RangeVar; named(cmp.Or(table.GetAlias().GetAliasname(), table.Relname)) {
			// The strongest strength wins, and NOWAIT over SKIP LOCKED over waiting.
			a.locking[table] = &pg.LockingClause{
				Strength:   max(clause.Strength, a.locking[table].GetStrength()),
				WaitPolicy: max(clause.WaitPolicy, a.locking[table].GetWaitPolicy()),
			}
		}
	}
}
