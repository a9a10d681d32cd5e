package write

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
)

// lockEarly locks the rows of an UPDATE or a DELETE that is sure to change all that it has
// looked up. If it must wait for them, it then runs in the sidecar once, and not twice.
func (s *statement) lockEarly(ctx context.Context) error {
	tree := s.bound.Tree
	if len(s.bound.Relations) != 1 || len(s.read.Accesses) != 1 || !onlyUpdatesOrDeletes(tree) {
		return nil
	}
	if rights := s.tx.Inspection.Relations[0]; !rights.Readable || !rights.Lockable { // it may be refused, and must not wait first
		return nil
	}
	access, sh, update := s.read.Accesses[0], s.targets[0], tree.GetUpdateStmt()
	where, others, strength := tree.GetDeleteStmt().GetWhereClause(), tree.GetDeleteStmt().GetUsingClause(), rowlock.Update
	if update != nil {
		where, others, strength = update.WhereClause, update.FromClause, rowlock.NoKeyUpdate
	}
	// A look-up by the only condition finds no row that fails it.
	exact := access.Obstacle == nil && len(access.Lookups) == 1 && !access.Indexed() && len(others) == 0 &&
		where.GetAExpr().GetLexpr().GetColumnRef() != nil
	// How strong a lock on a key must be depends on whether its value changes.
	setsKey := func(target *pg.Node) bool { return inKey(sh.Table, target.GetResTarget().Name) }
	if !exact || sh.Table.Triggers || slices.ContainsFunc(update.GetTargetList(), setsKey) {
		return nil
	}
	return s.tx.LockAll(ctx, sh.Table, sh.Rows, strength)
}

// inKey reports whether setting a column may change one of a table's keys.
func inKey(t *schema.Table, name string) bool {
	follows := func(number int) bool {
		column := &t.Columns[t.Index(number)]
		return column.Name == name || column.Generated
	}
	return slices.ContainsFunc(t.UniqueKeys, func(key schema.UniqueKey) bool { return slices.ContainsFunc(key.Columns, follows) }) ||
		slices.ContainsFunc(t.ComputedKeys, func(key schema.ComputedKey) bool { return slices.ContainsFunc(key.Columns(), follows) })
}
