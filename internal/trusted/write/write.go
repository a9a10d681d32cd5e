// Package write runs the statements that change or lock rows.
package write

import (
	"context"
	"errors"
	"maps"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/foreign"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/splice"
	"blindrank/internal/trusted/vault"
)

// maxAttempts bounds the restarts of a statement, each of which means that
// another transaction has committed.
const maxAttempts = 10_000

// write runs a statement that changes or locks rows.
//
// It runs on shadows that hold the rows it may meet, and the changes then go to
// storage. If another transaction has changed one of those rows meanwhile, a READ
// COMMITTED statement starts again from a new snapshot.
func (w *job) write(ctx context.Context, run splice.Runner) (r *fetch.Read, tag string, err error) {
	shadowed := shadowedIn(w.bound)
	for i, relation := range w.bound.Relations {
		if relation.Written && w.bound.Tables[i] == nil || w.bound.Tree.GetCopyStmt().GetQuery() != nil || w.bound.Tree.GetDeclareCursorStmt() != nil {
			return nil, "", sqlerr.Unsupported("Use a statement of its own.",
				"a statement that writes or locks an encrypted table cannot be a cursor or COPY TO, or write a temporary table")
		}
	}
	if len(shadowed) == 1 && w.bound.Relations[shadowed[0]].OnlyAppends() {
		return w.append(ctx, w.bound.Tables[shadowed[0]], run)
	}
	for attempt := 1; ; attempt++ {
		point := w.Savepoint()
		w.portal.Hold()
		r, tag, err = w.attempt(ctx, run)
		again := errors.Is(err, errSkipped) || errors.Is(err, errShadowDeadlock) ||
			sqlerr.Is(err, sqlerr.SerializationFailure) && !w.tx.KeepsSnapshot
		if err != nil {
			w.RollbackTo(ctx, point)
		}
		w.Release(ctx, point)
		if err == nil {
			w.portal.Release()
		}
		if !again || attempt == maxAttempts || w.tx.Conn.Status != sidecar.Active {
			return r, tag, err
		}
	}
}

var (
	errSkipped = errors.New("rows were skipped")
	// Two sessions may load the same rows into a shadow in different orders.
	errShadowDeadlock = errors.New("deadlock in a shadow")
)

func (w *job) attempt(ctx context.Context, run splice.Runner) (r *fetch.Read, tag string, err error) {
	if r, err = fetch.Plan(ctx, w.tx, w.bound); err != nil {
		return nil, "", err
	}
	r.Skipped = len(w.skipped)
	w.shadows = nil
	s, err := splice.Build(ctx, w.tx, r, func(i int, rows vault.Stream) (string, error) {
		return "", w.shadow(w.bound.Tables[i]).Add(rows, w.skipped)
	})
	if err != nil {
		return nil, "", err
	}
	for _, i := range shadowedIn(w.bound) {
		w.shadow(w.bound.Tables[i])
	}
	for again := true; again && err == nil; {
		w.portal.Hold()
		err = shadow.Run(ctx, w.tx, w.shadows, func() (err error) {
			tag, err = run(s)
			return sqlerr.Unlocate(err)
		})
		if sqlerr.Is(err, sqlerr.DeadlockDetected) {
			return nil, "", errors.Join(err, errShadowDeadlock)
		}
		if err == nil {
			again, err = w.findConflicts(ctx, r)
		}
	}
	for i := 0; i < len(w.shadows) && err == nil; i++ {
		err = w.lock(ctx, w.shadows[i])
	}
	if err == nil {
		err = w.apply(ctx, w.shadows)
	}
	if _, raced := errors.AsType[*vault.DuplicateError](err); raced && w.upserts() != nil {
		return nil, "", sqlerr.Concurrent() // the key was not there a moment ago
	}
	if err != nil {
		return nil, "", err
	}
	return r, tag, s.DropSpools(ctx)
}

func (w *job) upserts() (tables []*schema.Table) {
	for i, relation := range w.bound.Relations {
		if relation.Upserts {
			tables = append(tables, w.bound.Tables[i])
		}
	}
	return tables
}

// findConflicts gives an upsert's shadow the stored rows that share a key with
// its new ones, and reports whether there were any that it had not met.
func (w *job) findConflicts(ctx context.Context, r *fetch.Read) (found bool, err error) {
	for _, t := range w.upserts() {
		sh := w.shadow(t)
		met := len(sh.Rows)
		for _, key := range t.UniqueKeys {
			var values []schema.Key
			for _, row := range sh.Added {
				if value, nulls := t.Key(key.Columns, row); nulls == 0 || key.NullsNotDistinct {
					values = append(values, value)
				}
			}
			if err == nil && len(values) > 0 {
				err = sh.Add(vault.Stream{Each: func(visit vault.Visitor) error { return w.tx.Vault.LookUp(ctx, t, key, values, visit) }}, nil)
			}
		}
		r.Fetched += len(sh.Rows) - met
		found = found || len(sh.Rows) > met
	}
	return found, err
}

// lock takes in storage the row locks that the statement took in a shadow.
func (w *job) lock(ctx context.Context, sh *shadow.Shadow) error {
	if len(sh.Locked) == 0 {
		return nil
	}
	var clause *pg.LockingClause // none for the rows that an upsert passes over
	for i, relation := range w.bound.Relations {
		if w.bound.Tables[i] == sh.Table && relation.Locking.GetStrength() > clause.GetStrength() {
			clause = relation.Locking
		}
	}
	shared := clause != nil && clause.Strength <= pg.LockClauseStrength_LCS_FORSHARE
	wait := map[pg.LockWaitPolicy]enginewire.Wait{pg.LockWaitPolicy_LockWaitError: enginewire.NoWait, pg.LockWaitPolicy_LockWaitSkip: enginewire.SkipLocked}[clause.GetWaitPolicy()]
	lost, err := w.tx.Vault.Lock(ctx, sh.Table, sh.Locked, shared, wait)
	switch {
	case sqlerr.Is(err, sqlerr.LockNotAvailable):
		return sqlerr.New(sqlerr.LockNotAvailable, "", `could not obtain lock on row in relation "%s"`, sh.Table.Name)
	case err != nil || len(lost) == 0:
		return err
	case wait != enginewire.SkipLocked:
		return sqlerr.Concurrent()
	}
	maps.Copy(lost, w.skipped)
	w.skipped = lost
	return errSkipped
}

// apply stores what was done to some shadows, and then enforces the foreign keys.
func (w *Writer) apply(ctx context.Context, shadows []*shadow.Shadow) error {
	for _, sh := range shadows {
		if err := w.tx.Vault.Replace(ctx, sh.Table, sh.Removed, sh.Added); err != nil {
			return w.describeDuplicate(ctx, sh.Table, err)
		}
		w.tx.Wrote(sh.Table, len(sh.Added), sh.Removed)
	}
	for _, sh := range shadows {
		references := foreign.NewReferences(sh.Table)
		for _, row := range sh.Added {
			if err := references.Add(row); err != nil {
				return err
			}
		}
		if err := w.Keys.FollowRemovals(ctx, sh); err != nil {
			return err
		}
		if err := w.Keys.CheckReferences(ctx, references.Less(sh.Removed)); err != nil {
			return err
		}
	}
	return nil
}

// append runs a plain INSERT or a COPY, which meets no stored rows and so never
// starts again. Its rows stream to storage.
func (w *job) append(ctx context.Context, t *schema.Table, run splice.Runner) (r *fetch.Read, tag string, err error) {
	if w.bound.Tree.GetCopyStmt() != nil { // binding it has locked nothing
		if t, err = w.tx.LockTable(ctx, t.OID, sidecar.RowExclusive); err != nil {
			return nil, "", err
		}
	}
	if r, err = fetch.Plan(ctx, w.tx, w.bound); err != nil {
		return nil, "", err
	}
	writer, references := w.tx.Vault.Writer(t), foreign.NewReferences(t)
	defer writer.Abandon()
	references.Bulk = w.bound.Tree.GetCopyStmt() != nil
	tag, err = splice.Read(ctx, w.tx, r, func(s *splice.Statement) (tag string, err error) {
		err = shadow.InSavepoint(ctx, w.tx, func() (bool, error) {
			if tag, err = run(s); err == nil {
				err = w.tx.CheckDialect() // the statement may have called set_config
			}
			if err != nil {
				return false, err
			}
			return true, shadow.Drain(ctx, w.tx, t, func(row schema.Row) error {
				if err := references.Add(row); err != nil {
					return err
				}
				return writer.Add(ctx, row)
			}, sidecar.Call(shadow.UndoSQL)...)
		})
		return tag, err
	})
	if err == nil {
		err = writer.Flush(ctx)
	}
	if err != nil {
		return nil, "", w.describeDuplicate(ctx, t, err)
	}
	w.tx.Wrote(t, references.Count, nil)
	return r, tag, w.Keys.CheckReferences(ctx, references)
}

// describeDuplicate words a unique violation as PostgreSQL does. Other errors pass.
func (w *Writer) describeDuplicate(ctx context.Context, t *schema.Table, err error) error {
	duplicate, ok := errors.AsType[*vault.DuplicateError](err)
	if !ok {
		return err
	}
	key, err := shadow.DescribeKey(ctx, w.tx, t, duplicate.Key.Columns, duplicate.Row, "pg_catalog.quote_ident")
	if err != nil {
		return err
	}
	e := sqlerr.New(sqlerr.UniqueViolation, "", `duplicate key value violates unique constraint "%s"`, duplicate.Key.Name)
	if e.SchemaName, e.TableName, e.ConstraintName = t.Schema, t.Name, duplicate.Key.Name; key != shadow.HiddenKey {
		e.Detail = key + " already exists."
	}
	return errors.Join(e, duplicate)
}
