package shadow

import (
	"cmp"
	"context"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// Store locks the rows that the statement changed, and changes them in storage. It
// fails with SQLSTATE 40001 if another transaction has changed one since it was read.
// The last requests are only queued, so the statement must settle them.
func (sh *Shadow) Store(ctx context.Context, tx *txn.Tx) error {
	t := sh.Table
	if err := sh.lock(ctx, tx); err != nil || sh.Edits.Len() == 0 {
		return err
	}
	writer := tx.Vault.Writer(t)
	defer writer.Abandon()
	var claims txn.Claims
	err := sh.Edits.Each(func(e Edit) error {
		for _, row := range []*vault.Row{e.Old, e.New} {
			if row != nil {
				claims.Add(t, *row)
			}
		}
		switch {
		case e.Old == nil:
			return writer.Insert(ctx, *e.New)
		case e.New == nil:
			return writer.Remove(*e.Old)
		}
		return writer.Replace(ctx, *e.Old, *e.New)
	})
	if err != nil {
		return err
	}
	if err := tx.Claim(ctx, t, claims); err != nil {
		return err
	}
	tx.Wrote(t, sh.Added, sh.Removed)
	return writer.Queue(ctx)
}

// lock locks the rows that were changed, which it notes as removed, and those that an
// upsert's WHERE has passed over.
func (sh *Shadow) lock(ctx context.Context, tx *txn.Tx) error {
	t := sh.Table
	changed := txn.LockBatches(tx, sh.Edits, func(edits []Edit) error {
		var locks []txn.RowLock
		for _, e := range edits {
			if e.Old != nil {
				locks = append(locks, txn.RowLock{Row: tx.Row(t, *e.Old, sh.Removed), Strength: strength(t, e)})
			}
		}
		if err := tx.LockRows(ctx, t, locks); err != nil {
			return err
		}
		for _, l := range locks {
			tx.Locks().Remove(l.Row, l.Strength)
		}
		return nil
	})
	if changed != nil && (tx.KeepsSnapshot || !sqlerr.Is(changed, sqlerr.SerializationFailure)) {
		return changed
	}
	return cmp.Or(tx.LockAll(ctx, t, sh.Locked, rowlock.NoKeyUpdate), changed)
}

// strength is that of the lock that PostgreSQL takes to replace a row, or to delete it.
func strength(t *schema.Table, e Edit) rowlock.Strength {
	if e.New == nil {
		return rowlock.Update
	}
	changes := func(key schema.UniqueKey) bool { return !t.Identical(key.Columns, e.Old.Values, e.New.Values) }
	changesComputed := func(key schema.ComputedKey) bool { return !t.Identical(key.Columns(), e.Old.Values, e.New.Values) }
	if slices.ContainsFunc(t.UniqueKeys, changes) || slices.ContainsFunc(t.ComputedKeys, changesComputed) {
		return rowlock.Update
	}
	return rowlock.NoKeyUpdate
}
