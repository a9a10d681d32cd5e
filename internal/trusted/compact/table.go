package compact

import (
	"context"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/lister"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// Vacuum compacts a table now, and vacuums its storage.
func (c *Compactor) Vacuum(ctx context.Context, database string, oid uint32, truncate bool) error {
	return c.onTable(ctx, tableAt{database, oid}, "0", func(w *work) error {
		if err := w.compact(ctx, w.merge, w.index, w.relist(vault.MinListed)); err != nil {
			return err
		}
		return w.vault.Vacuum(ctx, w.table, truncate)
	})
}

// Index brings a table's B-trees up to date now. With afresh it builds all of them again.
// The caller may have a lock on the table, so Index soon gives way to any DDL that waits.
func (c *Compactor) Index(ctx context.Context, database string, oid uint32, afresh bool) error {
	return c.onTable(ctx, tableAt{database, oid}, briefly, func(w *work) error {
		if afresh {
			return w.compact(ctx, w.dropPieces, w.index)
		}
		return w.compact(ctx, w.index)
	})
}

// briefly is the lock_timeout of work that gives way to DDL.
const briefly = "100ms"

// A work is one table, with sessions of its own.
type work struct {
	*Compactor
	at    tableAt
	table *schema.Table
	vault *vault.Vault
	admin *sidecar.Conn
}

var errGone = sqlerr.New(sqlerr.UndefinedTable, "", "the table has been dropped")

// onTable works on a table in sessions of its own, while its definition cannot change.
func (c *Compactor) onTable(ctx context.Context, at tableAt, lockTimeout string, do func(*work) error) (err error) {
	s, err := c.open(ctx, at.database)
	if sqlerr.Is(err, sqlerr.InvalidCatalogName) {
		return errGone
	} else if err != nil {
		return err
	}
	defer func() { c.finish(ctx, s, err) }()
	conn, v := s.admin, s.vault
	conn.QueueSQL("BEGIN; SET LOCAL lock_timeout = '" + lockTimeout + "'")
	if err := conn.Lock(ctx, at.oid, sidecar.AccessShare); err != nil {
		conn.QueueSQL("ROLLBACK")
		if exists, unknown := conn.Exists(ctx, at.oid); unknown == nil && !exists {
			return errGone
		}
		return err
	}
	tables, err := c.catalog.Session(ctx, conn, v)
	if err != nil {
		return err
	}
	t, err := tables.Table(ctx, at.oid, func() (*sidecar.Conn, error) { return conn, nil })
	if err != nil {
		return err
	}
	return do(&work{Compactor: c, at: at, table: t, vault: v, admin: conn})
}

// A step changes a table's storage, given its latest content.
type step func(context.Context, *vault.Snapshot) error

// compact takes some steps, each in a transaction of its own, and purges what it can.
func (w *work) compact(ctx context.Context, steps ...step) error {
	select {
	case w.working <- struct{}{}:
		defer func() { <-w.working }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := w.purge(ctx); err != nil || len(steps) == 0 {
		return err
	}
	// A commit that was not acknowledged may yet land, after readers have come.
	// So only a pass that has succeeded leads to a purge, and every one does.
	w.locked(func() { delete(w.retired, w.at) })
	for _, next := range steps {
		if err := w.take(ctx, next); err != nil {
			return err
		}
	}
	w.locked(func() {
		w.clock++
		w.retired[w.at] = w.clock
	})
	return w.purge(ctx)
}

// purge frees the table's retired runs, if no reader may need them.
func (w *work) purge(ctx context.Context) error {
	w.mutex.Lock()
	due := w.purgeable(w.at)
	if due {
		delete(w.retired, w.at)
	}
	w.mutex.Unlock()
	if !due {
		return nil
	}
	return w.vault.Purge(ctx, w.table)
}

func (w *work) latest(ctx context.Context) (*vault.Snapshot, error) {
	snapshot := w.vault.Snapshot(w.table)
	return snapshot, w.listings.Load(ctx, w.vault, snapshot)
}

func (w *work) take(ctx context.Context, next step) error {
	snapshot, err := w.latest(ctx)
	if err != nil {
		return err
	}
	w.vault.BeginLazily()
	if err := next(ctx, snapshot); err != nil {
		w.vault.Rollback(ctx)
		return err
	}
	return w.listings.Commit(ctx, w.vault)
}

func (w *work) merge(ctx context.Context, s *vault.Snapshot) error {
	// New runs would make the paper's indexes look stale, and those are slow to build.
	if s.Table.HasPaperIndex() && len(s.Runs) < 2*dueWeight {
		return nil
	}
	return w.vault.Compact(ctx, s)
}

// relist makes sorted lists if at least so many rows lack them.
func (w *work) relist(unlisted int) step {
	return func(ctx context.Context, s *vault.Snapshot) error { return lister.Relist(ctx, w.vault, s, unlisted) }
}

func (w *work) index(ctx context.Context, s *vault.Snapshot) error {
	return btree.Maintain(ctx, w.vault, w.admin, s)
}

func (w *work) dropPieces(ctx context.Context, s *vault.Snapshot) error {
	var ids enginewire.IDs
	for _, piece := range s.Pieces {
		ids = append(ids, piece.ID)
	}
	return w.vault.Retire(ctx, s.ID, ids)
}
