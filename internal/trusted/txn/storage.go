package txn

import (
	"context"
	"strings"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/compact"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
)

// BeginStorage opens the storage transaction, at the client's isolation level,
// unless it is open.
func (tx *Tx) BeginStorage(ctx context.Context) (err error) {
	tx.enter() // a purge would forget the deletions that its own must conflict with
	if !tx.KeepsSnapshot || tx.Vault.InTransaction() {
		tx.Vault.BeginLazily()
		return nil
	}
	step := enginewire.BeginRepeatableRead
	if tx.Inspection.Isolation == "serializable" {
		step = enginewire.BeginSerializable
	}
	tx.Locks().TakeView()
	tx.snapshot, err = tx.history.Open(func() error { return tx.Vault.Begin(ctx, step) })
	return err
}

// Wrote notes a write, for the compactor and for older snapshots.
func (tx *Tx) Wrote(t *schema.Table, added, removed int) {
	if tx.written == nil {
		tx.written = map[uint32]int{}
		tx.touched = map[uint64]bool{}
	}
	tx.written[t.OID] += compact.Weight(added, removed)
	tx.touched[t.Number] = true
}

// CommitStorage commits the storage transaction, and gives up the row locks. lifetime
// is the proxy's.
func (tx *Tx) CommitStorage(ctx, lifetime context.Context) error {
	for number := range tx.touched {
		tx.Locks().Touch(number)
	}
	name := tx.Vault.TransactionName()
	err := tx.history.Commit(tx.rewrites, func() error { return tx.listings.Commit(ctx, tx.Vault) })
	switch {
	case err == nil:
		tx.endLocks(true)
		tx.Compactor.Note(tx.Database, tx.written)
	case sqlerr.Is(err, sqlerr.ResolutionUnknown):
		go tx.outlast(lifetime, name, tx.Locks())
		tx.owner = nil
	}
	return err
}

// outlast keeps the locks of a commit that was not acknowledged, until it can no longer
// land. Otherwise its new row could land after that row's parent had been deleted.
func (s Shared) outlast(ctx context.Context, name int64, locks *rowlock.Owner) {
	v := s.newVault()
	defer v.Close()
	for v.Outlast(ctx, name) != nil && ctx.Err() == nil {
		v.Close()
		time.Sleep(100 * time.Millisecond)
	}
	locks.End(true)
}

// RollbackStorage undoes the storage transaction, and gives up the row locks.
func (tx *Tx) RollbackStorage(ctx context.Context) {
	tx.Vault.Rollback(ctx)
	tx.endLocks(false)
}

// End gives up what the transaction still holds outside the sidecar and storage.
func (tx *Tx) End() {
	tx.endLocks(false)
	if len(tx.Lent) > 0 {
		// If this fails the sidecar is going down, and they with it.
		_ = tx.admin.Exec(context.Background(), "DROP TABLE IF EXISTS "+strings.Join(tx.Lent, ", "))
	}
	tx.Sidecar.Room.Leave(tx.Conn)
	if tx.reader != nil {
		tx.Compactor.Leave(tx.reader)
	}
	if tx.snapshot != nil {
		tx.history.Close(tx.snapshot)
	}
	tx.Vault.Forget()
	tx.Scratch.Close()
	tx.State = State{}
}

// A Savepoint is a state of the transaction's writes and row locks.
type Savepoint struct {
	depth     int
	locks     rowlock.Savepoint
	announced bool
}

// Savepoint returns the present state.
func (tx *Tx) Savepoint() Savepoint {
	return Savepoint{depth: tx.Vault.Savepoint(), locks: tx.Locks().Savepoint(), announced: tx.announced}
}

// StatementSavepoint is Savepoint for a statement that may start again, but not after a
// read has failed. Storage hears of it only if the statement writes.
func (tx *Tx) StatementSavepoint() Savepoint {
	return Savepoint{depth: tx.Vault.WriteSavepoint(), locks: tx.Locks().Savepoint(), announced: tx.announced}
}

// UndoWrites undoes the writes since a savepoint, which stays. It keeps the row locks.
func (tx *Tx) UndoWrites(ctx context.Context, point Savepoint) {
	tx.Vault.RollbackTo(ctx, point.depth)
	tx.Locks().UndoRemovals(point.locks)
}

// RollbackTo is UndoWrites, but also gives up the row locks that came since.
func (tx *Tx) RollbackTo(ctx context.Context, point Savepoint) {
	tx.Vault.RollbackTo(ctx, point.depth)
	tx.Locks().RollbackTo(point.locks)
	tx.announced = point.announced
}

// Release forgets a savepoint, and those after it.
func (tx *Tx) Release(point Savepoint) { tx.Vault.Release(point.depth) }
