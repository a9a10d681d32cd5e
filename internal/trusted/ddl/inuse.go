package ddl

import (
	"context"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
)

// PostgreSQL refuses DDL on a table that the same transaction still has a use for: a
// cursor reads it, or a foreign key's check waits. Both hold values in the forms that its
// columns have now. The sidecar cannot tell, as neither uses the shadow.

// checkTargetUnused comes before the statement.
func (c *change) checkTargetUnused(ctx context.Context) error {
	switch {
	case c.Tree.GetAlterTableStmt() != nil:
		return c.checkUnused(ctx, "ALTER TABLE", c.target())
	case c.Tree.GetIndexStmt() != nil:
		return c.checkUnused(ctx, "CREATE INDEX", c.target())
	}
	return nil
}

// checkReachedUnused comes after it, for the tables that it has reached without naming them.
func (c *change) checkReachedUnused(ctx context.Context) error {
	if c.Tree.GetAlterTableStmt() != nil {
		return c.keys.CheckPendingKeys(ctx, c.target())
	}
	if c.Tree.GetDropStmt() == nil {
		return nil
	}
	used := c.keys.PendingTables()
	for _, tables := range c.tx.Cursors {
		for _, t := range tables {
			used = append(used, t.OID)
		}
	}
	slices.Sort(used)
	for _, oid := range slices.Compact(used) {
		exists, err := c.tx.Conn.Exists(ctx, oid)
		if err == nil && !exists {
			err = c.checkUnused(ctx, "DROP TABLE", oid)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *change) checkUnused(ctx context.Context, command string, oid uint32) error {
	for name, tables := range c.tx.Cursors {
		i := slices.IndexFunc(tables, func(t *schema.Table) bool { return t.OID == oid })
		if i < 0 {
			continue
		}
		open, err := c.tx.Conn.HasCursor(ctx, name)
		if err != nil {
			return err
		}
		if open {
			return sqlerr.New(sqlerr.ObjectInUse, "Close the cursor first.",
				`cannot %s "%s" because it is being used by active queries in this session`, command, tables[i].Name)
		}
	}
	return c.keys.CheckNonePending(command, oid)
}
