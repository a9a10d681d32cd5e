package proxy

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// exclusive lets others read a table, but not write it or lock its rows.
const exclusive sidecar.LockMode = "EXCLUSIVE"

// lockForCursor takes whole tables in place of the rows that a cursor locks, and reports whether it
// did. Row locks are taken under a savepoint that no cursor could outlast. A table's lock cannot
// stand in for NOWAIT or SKIP LOCKED, or tell an old snapshot that a row has changed.
func (s *session) lockForCursor(ctx context.Context, b *query.Bound) (locked bool, err error) {
	impatient := func(r query.Relation) bool {
		return r.Locking != nil && r.Locking.WaitPolicy != pg.LockWaitPolicy_LockWaitBlock
	}
	if b.Tree.GetDeclareCursorStmt() == nil || s.tx.KeepsSnapshot || slices.ContainsFunc(b.Relations, impatient) {
		return false, nil
	}
	for i, t := range b.Tables {
		if t == nil || b.Relations[i].Locking == nil {
			continue
		}
		if err := s.tx.Conn.Lock(ctx, t.OID, exclusive); err != nil {
			return false, err
		}
	}
	return true, nil
}
