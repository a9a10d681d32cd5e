package ddl

import (
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
)

// A file is how PostgreSQL itself would hold a table's rows.
type file struct {
	File uint32 // which changes when it rewrites them
	// Missing has, by number, what each column that was added without a rewrite is in
	// the older rows. Each is the binary form of an array of that one value.
	Missing map[int][]byte
}

func (c *change) fileOf(ctx context.Context, oid uint32) (file, error) {
	return ask[file](ctx, c, "blindrank_file", oid)
}

// missing returns a column's value in the rows that are older than it.
func (f file) missing(column int) []byte {
	const header = 24 // of an array of one dimension, and its value's length
	if array := f.Missing[column]; array != nil {
		return array[header:]
	}
	return nil
}

// storeAndEmpty brings what is stored of a table in line with its new definition.
func (c *change) storeAndEmpty(ctx context.Context, f *filling) error {
	if err := c.store(ctx, f); err != nil || !f.loaded {
		return err
	}
	return shadow.Empty(ctx, c.tx, f.before.OID)
}

func (c *change) store(ctx context.Context, f *filling) error {
	t, err := c.tx.Table(ctx, f.before.OID)
	if err != nil {
		return err
	}
	converted := t.OID == c.target() && c.alters(pg.AlterTableType_AT_AlterColumnType, pg.AlterTableType_AT_SetExpression)
	serves := !converted && !f.retyped && keepsKeys(f.before, t)
	if serves && slices.Equal(numbersOf(f.before), numbersOf(t)) {
		return nil
	}
	now, err := c.fileOf(ctx, t.OID)
	switch {
	case err != nil:
		return err
	case f.rows > 0 && serves && now.File == f.file:
		return c.layOut(ctx, f.before, t, now)
	case f.rows > 0 && !f.loaded:
		return sqlerr.Unsupported("Add the column with no default, and then update it.", "cannot work out this change for the rows of table %q", t.Name)
	}
	return c.rewrite(ctx, f, now)
}

// keepsKeys reports whether rows stored under one definition have the tags that another needs.
func keepsKeys(before, after *schema.Table) bool {
	isNew := func(key schema.UniqueKey) bool {
		return !slices.ContainsFunc(before.UniqueKeys, func(old schema.UniqueKey) bool {
			return slices.Equal(old.Columns, key.Columns) && old.NullsNotDistinct == key.NullsNotDistinct
		})
	}
	return !slices.ContainsFunc(after.UniqueKeys, isNew) && after.KeepsComputedKeys(before)
}

// rewrite stores a table afresh from its shadow, whose file is now that.
func (c *change) rewrite(ctx context.Context, f *filling, now file) error {
	r := history.Rewrite{Before: f.before, Added: map[int][]byte{}}
	if now.File != f.file {
		r.Effect = history.Emptied
	} else if f.retyped {
		r.Effect = history.Unreadable
	}
	for number := range now.Missing {
		r.Added[number] = now.missing(number)
	}
	return c.renew(ctx, r, f.rows)
}

// renew gives a table a new number, and stores under it the rows that its shadow has.
func (c *change) renew(ctx context.Context, r history.Rewrite, rows int) error {
	if err := c.tx.Catalog.Renumber(ctx, r.Before.OID); err != nil {
		return err
	}
	t, err := c.tx.Table(ctx, r.Before.OID)
	if err != nil {
		return err
	}
	if err := c.tx.Vault.Create(ctx, t); err != nil {
		return err
	}
	if rows > 0 {
		if err := c.storeShadow(ctx, t); err != nil {
			return err
		}
		c.tx.Wrote(t, rows, 0)
	}
	r.After = t.Number
	return c.tx.Rewrote(ctx, r, t)
}

func (c *change) storeShadow(ctx context.Context, t *schema.Table) error {
	if err := c.tx.ShareTypes(ctx, t); err != nil {
		return err
	}
	return shadow.StoreAll(ctx, c.tx, t)
}
