package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spill"
	"blindrank/internal/trusted/vault"
)

// A transaction that may have row locks holds one advisory lock in the sidecar, under
// its owner's ID. To wait for a row is to wait for that lock, much as PostgreSQL waits
// for the lock on a transaction's ID.

// lag is how long the proxy and the sidecar get to agree that a transaction has ended.
const lag = 10 * time.Millisecond

// briefWait is how long a wait stays in the proxy. Most end sooner, and so cost the sidecar nothing.
const briefWait = 20 * time.Millisecond

// Locks returns the transaction's row locks. Taking any needs PrepareLocks.
func (tx *Tx) Locks() *rowlock.Owner {
	if tx.owner == nil {
		tx.owner = tx.locks.Owner(tx.wait)
	}
	return tx.owner
}

// PrepareLocks must come before a statement's own savepoints in the sidecar.
func (tx *Tx) PrepareLocks() {
	if !tx.announced {
		tx.announced = true
		tx.Conn.QueueSQL(fmt.Sprintf("SELECT pg_catalog.pg_advisory_xact_lock(%d::bigint)", tx.Locks().ID))
	}
}

func (tx *Tx) endLocks(committed bool) {
	if tx.owner != nil {
		tx.owner.End(committed)
		tx.owner = nil
	}
}

// Look is called before rows are read that will be locked, and the function that it
// returns once they are. A transaction that keeps one snapshot keeps one view too.
func (tx *Tx) Look() (done func()) {
	if tx.KeepsSnapshot {
		return func() {}
	}
	tx.Locks().TakeView()
	return tx.Locks().DropView
}

// Row returns a stored row's targets, as one of so many that a statement locks.
func (tx *Tx) Row(t *schema.Table, row vault.Row, among int) rowlock.Row {
	r := rowlock.RowOf(t, row.Handle, row.Values)
	r.Own = tx.Vault.Wrote(row.Run)
	r.Bulk = among > rowlock.MaxSingle
	return r
}

// A RowLock is a lock that is wanted.
type RowLock struct {
	rowlock.Row
	Strength rowlock.Strength
}

// LockRows locks some of a table's rows. It fails with SQLSTATE 40001 if another
// transaction has changed one since they were read, but locks the rest even so.
func (tx *Tx) LockRows(ctx context.Context, t *schema.Table, wanted []RowLock) error {
	slices.SortFunc(wanted, func(a, b RowLock) int { return a.Compare(b.Row) })
	var changed error
	for _, l := range wanted {
		outcome, err := tx.Locks().LockRow(ctx, l.Row, l.Strength)
		if err != nil {
			return err
		}
		if outcome == rowlock.Changed {
			changed = sqlerr.Concurrent()
		}
		if changed != nil && tx.KeepsSnapshot { // which cannot start again
			return changed
		}
	}
	return cmp.Or(changed, tx.CheckCurrent(t, wanted))
}

// LockBatches calls lock on each batch of a list. Like LockRows it goes on after SQLSTATE
// 40001, if the statement can start again.
func LockBatches[T any](tx *Tx, list *spill.List[T], lock func([]T) error) error {
	var changed error
	err := list.Batches(func(batch []T) error {
		err := lock(batch)
		if tx.KeepsSnapshot || !sqlerr.Is(err, sqlerr.SerializationFailure) {
			return err
		}
		changed = err
		return nil
	})
	return cmp.Or(err, changed)
}

// LockAll is LockRows for a list, at one strength.
func (tx *Tx) LockAll(ctx context.Context, t *schema.Table, rows *spill.List[vault.Row], strength rowlock.Strength) error {
	return LockBatches(tx, rows, func(batch []vault.Row) error {
		return tx.LockRows(ctx, t, tx.Wanted(t, batch, rows.Len(), strength))
	})
}

// Wanted returns the locks for some rows, among so many that a statement locks.
func (tx *Tx) Wanted(t *schema.Table, rows []vault.Row, among int, strength rowlock.Strength) []RowLock {
	wanted := make([]RowLock, len(rows))
	for i, row := range rows {
		wanted[i] = RowLock{Row: tx.Row(t, row, among), Strength: strength}
	}
	return wanted
}

// CheckCurrent fails with SQLSTATE 40001 if any of some rows is from a table's former storage.
func (tx *Tx) CheckCurrent(t *schema.Table, rows []RowLock) error {
	if tx.Former(t) != nil && slices.ContainsFunc(rows, func(l RowLock) bool { return !l.Own }) {
		return sqlerr.Concurrent()
	}
	return nil
}

// ShareTypes keeps a table's types as they are, while rows of theirs are uncommitted.
// DDL on a type converts the stored values, and would miss those of a table it cannot see.
func (tx *Tx) ShareTypes(ctx context.Context, t *schema.Table) error {
	for _, oid := range t.Types {
		if err := tx.Locks().Lock(ctx, rowlock.Type(oid), rowlock.Share); err != nil {
			return err
		}
	}
	return nil
}

var waits = promauto.NewCounter(prometheus.CounterOpts{
	Name: "blindrank_proxy_lock_waits_total", Help: "Times that a statement waited for another transaction's row or key.",
})

var errReleased = errors.New("the lock has been released")

// wait is the transaction's [rowlock.Waiter].
func (tx *Tx) wait(ctx context.Context, holder int64, released <-chan struct{}) error {
	waits.Inc()
	select {
	case <-released:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(briefWait):
	}
	waiting, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() { // ROLLBACK TO frees row locks, and may keep the advisory lock
		select {
		case <-released:
			time.Sleep(lag)
			stop(errReleased)
		case <-waiting.Done():
		}
	}()
	tx.Conn.QueueSQL("SAVEPOINT blindrank_wait")
	err := tx.Conn.Exec(waiting, fmt.Sprintf("SELECT pg_catalog.pg_advisory_xact_lock_shared(%d::bigint)", holder))
	if errors.Is(err, errReleased) {
		err = nil
	}
	undone := tx.Conn.Exec(context.WithoutCancel(ctx), "ROLLBACK TO blindrank_wait; RELEASE blindrank_wait")
	if err != nil || undone != nil {
		return cmp.Or(err, undone)
	}
	// After an error the sidecar lets go first, and storage has yet to roll back.
	select {
	case <-released:
	case <-time.After(lag):
	}
	return nil
}
