package routine

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// A Call is a DO, a CALL, or a query that calls a user's function and names no encrypted table.
type Call struct {
	// Run runs it in the sidecar.
	Run func() error
	// Adopt takes in the definitions that it has made, as if it were one statement of DDL.
	Adopt func() error
	// Define runs a definition as if the client had sent it.
	Define func(*query.Statement) error
}

// Call runs a call, in a transaction, and sees to its definitions.
func (w *Watcher) Call(ctx context.Context, c Call) error {
	defer w.reset()
	conn := w.tx.Conn
	w.listening = true
	conn.QueueSQL("SAVEPOINT blindrank_call; SELECT FROM pg_catalog.blindrank_allow_definitions(true)")
	w.markEffects()
	if err := c.Run(); err != nil {
		return err
	}
	conn.QueueSQL("SELECT FROM pg_catalog.blindrank_allow_definitions(false)")
	if err := w.tx.CheckDialect(); err != nil {
		return err
	}
	// A function could cut the chain of notes short. So all that it has tried must be allowed, and counts here.
	tried, err := definitions(w.notes)
	if err != nil {
		return err
	}
	if len(tried) == 0 {
		return conn.Exec(ctx, "RELEASE blindrank_call")
	}
	left, err := w.survey(ctx)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(tried, func(d definition) bool { return needsProxy(d.Statement, left.altersTables) }) {
		return w.redo(ctx, c, left)
	}
	for _, d := range tried {
		if name := allow.RoutineName(d.Statement); name != "" {
			w.tx.Catalog.NoteRoutine(name)
		}
	}
	conn.QueueSQL("RELEASE blindrank_call")
	return c.Adopt()
}

// An aftermath is what a call has left behind.
type aftermath struct {
	altersTables bool // the transaction has locked, as a definition does, a table that was there before
	otherEffects bool // it has done more than its definitions and notifications would do again
}

func (w *Watcher) survey(ctx context.Context) (left aftermath, err error) {
	found, err := sidecar.JSON[struct {
		Effects bool
		Altered map[uint32]bool
	}](ctx, w.tx.Conn, `SELECT pg_catalog.json_build_object('Effects', `+effectsSQL+`, 'Altered', pg_catalog.blindrank_altered())`)
	left.otherEffects = found.Effects
	for oid, movedSequence := range found.Altered {
		left.altersTables = left.altersTables || w.tx.Catalog.IsTable(oid)
		left.otherEffects = left.otherEffects || movedSequence && !w.tx.Catalog.Known(oid)
	}
	return left, err
}

// needsProxy reports whether a definition may come out otherwise for having met empty shadows, or may fill one.
func needsProxy(s *query.Statement, altersTables bool) bool {
	switch n := s.Tree.Node.(type) {
	case *pg.Node_AlterTableStmt:
		return altersTables || n.AlterTableStmt.Objtype == pg.ObjectType_OBJECT_VIEW
	case *pg.Node_IndexStmt:
		return altersTables || n.IndexStmt.AccessMethod == "sectopk" || n.IndexStmt.AccessMethod == "secjoin"
	case *pg.Node_DropStmt:
		return altersTables || n.DropStmt.Behavior == pg.DropBehavior_DROP_CASCADE
	case *pg.Node_CreateTableAsStmt:
		return n.CreateTableAsStmt.Into.Rel.Relpersistence != "t"
	case *pg.Node_AlterEnumStmt:
		return n.AlterEnumStmt.OldVal != ""
	case *pg.Node_ViewStmt:
		return n.ViewStmt.Replace
	case *pg.Node_SelectStmt, *pg.Node_RefreshMatViewStmt, *pg.Node_AlterDomainStmt:
		return true
	}
	return false
}

// redo undoes a call, and runs those of its definitions that stood.
func (w *Watcher) redo(ctx context.Context, c Call, left aftermath) error {
	if left.otherEffects {
		return sqlerr.Unsupported("Put those in a DO block or a statement of their own.",
			"a function cannot change an encrypted table's definition, and also change a role, write a temporary table or move a new sequence")
	}
	notes, err := w.standing(ctx)
	if err != nil {
		return err
	}
	stood, err := definitions(notes)
	if err != nil {
		return err
	}
	w.tx.Conn.QueueSQL("ROLLBACK TO blindrank_call; RELEASE blindrank_call")
	w.holding = true // the client has had their notices
	for _, d := range stood {
		if err := w.define(ctx, c, d); err != nil {
			return err
		}
	}
	return w.notify(ctx, notes)
}

// define runs a definition under the role and the search_path that it had.
func (w *Watcher) define(ctx context.Context, c Call, d definition) error {
	return w.tx.Conn.Under(ctx, d.role, d.path, func() error { return sqlerr.Unlocate(c.Define(d.Statement)) })
}
