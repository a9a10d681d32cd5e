package ddl

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/vault"
)

// A filling is a table whose rows the statement concerns.
type filling struct {
	before *schema.Table
	rows   int
	file   uint32 // the shadow's, before the statement
	loaded bool   // the rows are in the shadow
	// retyped is set if the statement changes a type that its values are made of.
	retyped bool
}

// fillShadows locks the tables whose rows the statement must see, and loads those rows.
func (c *change) fillShadows(ctx context.Context) error {
	if err := c.fillTarget(ctx); err != nil {
		return err
	}
	return c.fillHolders(ctx)
}

func (c *change) fillTarget(ctx context.Context) error {
	oid := c.target()
	if !c.tx.Catalog.IsTable(oid) {
		return nil
	}
	if index := c.Tree.GetIndexStmt(); index != nil {
		mode := sidecar.ShareRowExclusive // enough to keep others' rows out of the shadow
		if index.Unique {
			mode = sidecar.AccessExclusive
		}
		t, err := c.tx.LockTable(ctx, oid, mode)
		if err == nil && indexNeedsRows(index, t) {
			_, err = c.fill(ctx, oid, mode)
		}
		return err
	}

	needsRows := func(n *pg.Node) bool { return allow.NeedsRows(n.GetAlterTableCmd().Subtype) }
	if !slices.ContainsFunc(c.Tree.GetAlterTableStmt().GetCmds(), needsRows) {
		return nil
	}
	laysOut, err := c.onlyLaysOut(ctx)
	if err != nil {
		return err
	}
	if laysOut {
		_, _, err := c.note(ctx, oid, sidecar.AccessExclusive)
		return err
	}
	target, err := c.fill(ctx, oid, sidecar.AccessExclusive)
	if err != nil {
		return err
	}
	return c.fillRelated(ctx, target)
}

// fillRelated loads the tables that PostgreSQL may check a table's foreign keys against.
func (c *change) fillRelated(ctx context.Context, target *filling) error {
	if target.rows == 0 {
		return nil
	}
	related := c.tx.NamedTables()
	if c.alters(pg.AlterTableType_AT_AlterColumnType, pg.AlterTableType_AT_SetExpression, pg.AlterTableType_AT_ValidateConstraint) {
		for _, key := range target.before.ForeignKeys {
			related = append(related, key.Parent, key.Child)
		}
	}
	for _, oid := range related {
		if _, err := c.fill(ctx, oid, sidecar.ShareRowExclusive); err != nil {
			return err
		}
	}
	return nil
}

// note locks a table, and returns its filling and its latest rows.
func (c *change) note(ctx context.Context, oid uint32, mode sidecar.LockMode) (f *filling, rows vault.Stream, err error) {
	t, err := c.tx.LockTable(ctx, oid, mode)
	if err != nil {
		return nil, rows, err
	}
	rows, err = c.tx.Latest(ctx, t)
	if err != nil {
		return nil, rows, err
	}
	if i := slices.IndexFunc(c.filled, func(f *filling) bool { return f.before.OID == oid }); i >= 0 {
		return c.filled[i], rows, nil
	}
	file, err := c.fileOf(ctx, oid)
	if err != nil {
		return nil, rows, err
	}
	f = &filling{before: t, rows: rows.Rows, file: file.File}
	c.filled = append(c.filled, f)
	return f, rows, nil
}

// fill locks a table, and loads its latest rows unless they are there already.
func (c *change) fill(ctx context.Context, oid uint32, mode sidecar.LockMode) (*filling, error) {
	f, rows, err := c.note(ctx, oid, mode)
	if err != nil || f.loaded || f.rows == 0 {
		return f, err
	}
	f.loaded = true
	return f, shadow.Fill(ctx, c.tx, f.before, spool.Metered(c.tx, f.before, rows))
}

// checkRowsFit loads the target's rows under its new way of storing values. PostgreSQL
// leaves old rows as they were, but here each is inserted again whenever it is met.
func (c *change) checkRowsFit(ctx context.Context) error {
	if !c.tx.Catalog.IsTable(c.target()) {
		return nil
	}
	c.filled = nil
	f, err := c.fill(ctx, c.target(), sidecar.AccessExclusive)
	if err != nil && f != nil {
		return shadow.Unloadable(f.before, err)
	} else if err != nil {
		return err
	}
	return shadow.Empty(ctx, c.tx, c.target())
}
