package compact

import (
	"context"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// Vacuum compacts a table now, and vacuums its storage.
func (c *Compactor) Vacuum(ctx context.Context, database string, oid uint32, truncate bool) error {
	at := tableAt{database, oid}
	return c.onTable(ctx, at, "0", func(v *vault.Vault, t *schema.Table) error {
		if err := c.compact(ctx, v, at, t, mergeAndPurge, vault.MinListed); err != nil {
			return err
		}
		return v.Vacuum(ctx, t, truncate)
	})
}

var errGone = sqlerr.New(sqlerr.UndefinedTable, "", "the table has been dropped")

// onTable works on a table in sessions of its own, while its definition cannot change.
func (c *Compactor) onTable(ctx context.Context, at tableAt, lockTimeout string, work func(*vault.Vault, *schema.Table) error) error {
	conn, err := c.sidecar.Admin(ctx, at.database)
	if sqlerr.Is(err, sqlerr.InvalidCatalogName) {
		return errGone
	} else if err != nil {
		return err
	}
	defer conn.Close()
	v := c.newVault()
	defer v.Close()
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
	return work(v, t)
}

// compact does a task. It makes sorted lists if at least unlisted rows lack them.
func (c *Compactor) compact(ctx context.Context, v *vault.Vault, at tableAt, t *schema.Table, task task, unlisted int) error {
	c.working.Lock()
	defer c.working.Unlock()
	if err := c.purge(ctx, v, at, t); err != nil || task == purgeOnly {
		return err
	}
	// A commit that was not acknowledged may yet land, after readers have come.
	// So only a pass that has succeeded leads to a purge, and every one does.
	c.locked(func() { delete(c.retired, at) })
	if err := c.onSnapshot(ctx, v, t, func(s *vault.Snapshot) error { return merge(ctx, v, s) }); err != nil {
		return err
	}
	if err := c.onSnapshot(ctx, v, t, func(s *vault.Snapshot) error { return v.Relist(ctx, s, unlisted) }); err != nil {
		return err
	}
	c.locked(func() {
		c.clock++
		c.retired[at] = c.clock
	})
	return c.purge(ctx, v, at, t)
}

// purge frees a table's retired runs, if no reader may need them.
func (c *Compactor) purge(ctx context.Context, v *vault.Vault, at tableAt, t *schema.Table) error {
	c.mutex.Lock()
	due := c.purgeable(at)
	if due {
		delete(c.retired, at)
	}
	c.mutex.Unlock()
	if !due {
		return nil
	}
	return v.Purge(ctx, t)
}

// onSnapshot takes a step on a table's latest content, in a transaction of its own.
func (c *Compactor) onSnapshot(ctx context.Context, v *vault.Vault, t *schema.Table, step func(*vault.Snapshot) error) error {
	snapshot := v.Snapshot(t)
	if err := c.listings.Load(ctx, v, snapshot); err != nil {
		return err
	}
	v.BeginLazily()
	if err := step(snapshot); err != nil {
		v.Rollback(ctx)
		return err
	}
	return c.listings.Commit(ctx, v)
}

func merge(ctx context.Context, v *vault.Vault, s *vault.Snapshot) error {
	// New runs would make the paper's indexes look stale, and those are slow to build.
	if s.Table.HasPaperIndex() && len(s.Runs) < 2*dueWeight {
		return nil
	}
	return v.Compact(ctx, s)
}
