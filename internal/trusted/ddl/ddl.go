// Package ddl runs the statements that define things.
//
// On an empty shadow a new constraint would hold blindly, and a new type convert
// nothing. So the shadows of the tables that a statement concerns are first filled with
// their latest rows, whatever the transaction's snapshot. PostgreSQL then validates and
// converts those, and they are stored afresh if what is stored no longer fits.
package ddl

import (
	"cmp"
	"context"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/foreign"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/paperindex"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
)

// A change is one statement.
type change struct {
	tx   *txn.Tx
	keys *foreign.Enforcer
	catalog.Definition

	filled []*filling
	opened []uint32 // materialised views
}

// Run runs a statement of transactional DDL. It has run apply a text to the sidecar.
func Run(ctx context.Context, tx *txn.Tx, keys *foreign.Enforcer, statement *query.Statement, run func(sql string) error) (err error) {
	c := &change{tx: tx, keys: keys}
	if c.Statement, c.Index, err = plainIndex(statement); err != nil {
		return err
	}
	if c.Statement, err = hashPassword(c.Statement); err != nil {
		return err
	}
	c.Run = func() error { return run(ownTriggersOnly(c.Statement)) }
	if tx.Inspection.ReadOnly {
		return cmp.Or(c.Run(), error(sqlerr.New(sqlerr.ReadOnlyTransaction, "", "cannot change a definition in a read-only transaction")))
	}
	if c.Tree.GetCreateStmt() == nil {
		tx.Compactor.Yield()
	}
	if err := c.checkTargetUnused(ctx); err != nil {
		return err
	}

	tx.Defined = true
	tx.PrepareLocks()
	if err := tx.BeginStorage(ctx); err != nil {
		return err
	}
	if c.Tree.GetTruncateStmt() != nil {
		return c.truncate(ctx)
	}
	if refresh := c.Tree.GetRefreshMatViewStmt(); refresh != nil {
		return c.empty(ctx, refresh, run)
	}
	if name := allow.RoutineName(statement); name != "" {
		tx.Catalog.NoteRoutine(name)
	}
	if err := c.migrate(ctx); err != nil {
		return err
	}
	return c.closeViews(ctx)
}

// ask calls a helper function on an object. It sees the latest definitions, whatever
// the transaction's snapshot.
func ask[T any](ctx context.Context, c *change, function string, oid uint32) (answer T, err error) {
	err = c.tx.Catalog.Latest(ctx, "SELECT "+function+"($1::bigint::oid)", oid, &answer)
	return answer, err
}

// target returns the relation that an ALTER TABLE, CREATE INDEX or CREATE VIEW names first, or 0.
func (c *change) target() uint32 {
	node := cmp.Or(c.Tree.GetAlterTableStmt().GetRelation(), c.Tree.GetIndexStmt().GetRelation(), c.Tree.GetViewStmt().GetView())
	if i := slices.IndexFunc(c.Relations, func(r query.Relation) bool { return r.Node == node }); i >= 0 {
		return c.tx.Inspection.Relations[i].OID
	}
	return 0
}

// alters reports whether the statement is an ALTER TABLE with any of some commands.
func (c *change) alters(kinds ...pg.AlterTableType) bool {
	return slices.ContainsFunc(c.Tree.GetAlterTableStmt().GetCmds(), func(n *pg.Node) bool {
		return slices.Contains(kinds, n.GetAlterTableCmd().Subtype)
	})
}

func (c *change) migrate(ctx context.Context) error {
	if c.Tree.GetIndexStmt() != nil {
		if err := c.open(ctx, c.target()); err != nil {
			return err
		}
	}
	if err := c.fillShadows(ctx); err != nil {
		return err
	}
	cut, err := c.cutFields(ctx)
	if err != nil {
		return err
	}
	created, err := c.tx.Catalog.Define(ctx, c.Definition)
	if err != nil {
		return err
	}
	if err := c.switchKeys(ctx); err != nil {
		return err
	}
	if err := c.checkReachedUnused(ctx); err != nil {
		return err
	}
	if err := c.checkFieldsKept(ctx, cut); err != nil {
		return err
	}
	if err := c.checkTables(ctx, created); err != nil {
		return err
	}
	for _, f := range c.filled {
		if err := c.storeAndEmpty(ctx, f); err != nil {
			return err
		}
	}
	if c.alters(pg.AlterTableType_AT_SetStorage, pg.AlterTableType_AT_SetCompression) {
		if err := c.open(ctx, c.target()); err != nil {
			return err
		}
		return c.checkRowsFit(ctx)
	}
	if c.Index != nil {
		return paperindex.Build(ctx, c.tx, c.target())
	}
	return nil
}

// checkTables refuses whatever cannot be honoured in the tables that the statement made or changed.
func (c *change) checkTables(ctx context.Context, tables []*schema.Table) error {
	var changed []uint32
	if c.Tree.GetAlterTableStmt() != nil || c.Tree.GetIndexStmt() != nil {
		changed = c.tx.NamedTables()
	}
	for _, f := range c.filled {
		changed = append(changed, f.before.OID)
	}
	slices.Sort(changed)
	for _, oid := range slices.Compact(changed) {
		t, err := c.tx.Table(ctx, oid)
		if err != nil {
			return err
		}
		tables = append(tables, t)
	}
	for _, t := range tables {
		if err := c.vet(ctx, t); err != nil {
			return err
		}
		if err := c.keys.CheckDefinition(ctx, t); err != nil {
			return err
		}
	}
	return nil
}

// vet refuses some rare things in users' types and in unique keys on text. Unlike what is
// refused whenever a definition is read, they may be in a table that a release has stored.
func (c *change) vet(ctx context.Context, t *schema.Table) error {
	isText := func(number int) bool { return t.Columns[t.Index(number)].Varying() }
	onText := func(key schema.UniqueKey) bool { return slices.ContainsFunc(key.Columns, isText) }
	if len(t.Types) == 0 && !slices.ContainsFunc(t.UniqueKeys, onText) {
		return nil
	}
	refusal, err := ask[string](ctx, c, "blindrank_vet", t.OID)
	if err != nil || refusal == "" {
		return err
	}
	return sidecar.Refuse(t, refusal)
}

func (c *change) truncate(ctx context.Context) error {
	if err := c.Run(); err != nil {
		return err
	}
	// It has succeeded, so it has reached every table that refers to one of its own.
	oids := c.tx.NamedTables()
	for i := 0; i < len(oids); i++ {
		if err := c.checkUnused(ctx, "TRUNCATE", oids[i]); err != nil {
			return err
		}
		t, err := c.tx.Table(ctx, oids[i])
		if err != nil {
			return err
		}
		if err := c.renew(ctx, history.Rewrite{Before: t, Effect: history.Emptied}, 0); err != nil {
			return err
		}
		for _, key := range t.ForeignKeys {
			if !slices.Contains(oids, key.Child) {
				oids = append(oids, key.Child)
			}
		}
	}
	return nil
}
