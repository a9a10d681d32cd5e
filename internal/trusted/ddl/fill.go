package ddl

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
)

// A filling is a table whose shadow holds its rows.
type filling struct {
	before *schema.Table
	rows   int
	file   uint32 // the shadow's, before the statement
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

// fill locks a table, and loads its latest rows unless they are there already.
func (c *change) fill(ctx context.Context, oid uint32, mode sidecar.LockMode) (*filling, error) {
	t, err := c.tx.LockTable(ctx, oid, mode)
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(c.filled, func(f *filling) bool { return f.before.OID == oid }); i >= 0 {
		return c.filled[i], nil
	}
	file, err := c.fileOf(ctx, oid)
	if err != nil {
		return nil, err
	}
	rows, err := c.tx.Latest(ctx, t)
	if err != nil {
		return nil, err
	}
	f := &filling{before: t, rows: rows.Rows, file: file.File}
	c.filled = append(c.filled, f)
	if rows.Rows == 0 {
		return f, nil
	}
	return f, shadow.Fill(ctx, c.tx, t, rows)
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
