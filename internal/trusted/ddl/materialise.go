package ddl

import (
	"context"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
)

// A materialised view is an encrypted table whose shadow is an empty materialised view. No
// statement can put rows into that, so while it needs some it is opened: it is a table, which
// only its own transaction sees.

// A materialised is what a refresh must know of its view.
type materialised struct {
	Query, Owner string
	Populated    bool
	Keyed        bool // it has a unique index on plain columns
}

// readView returns nil for a relation that is no materialised view.
func readView(ctx context.Context, tx *txn.Tx, oid uint32) (view *materialised, err error) {
	err = tx.Catalog.Latest(ctx, `SELECT blindrank_materialised($1::bigint::oid)`, oid, &view)
	return view, err
}

// openView needs an exclusive lock on the view.
func openView(ctx context.Context, tx *txn.Tx, oid uint32) error {
	return tx.Sidecar.Privileged(tx.Conn).Run(ctx, `SELECT blindrank_open_view($1::bigint::oid)`, oid, nil)
}

func closeView(ctx context.Context, tx *txn.Tx, oid uint32) error {
	return tx.Sidecar.Privileged(tx.Conn).Run(ctx, `SELECT blindrank_close_view($1::bigint::oid)`, oid, nil)
}

// open lets a table's shadow take rows until closeViews, even if it is a materialised view's.
func (c *change) open(ctx context.Context, oid uint32) error {
	if !c.tx.Catalog.IsTable(oid) {
		return nil
	}
	view, err := readView(ctx, c.tx, oid)
	if err != nil || view == nil {
		return err
	}
	if _, err := c.tx.LockTable(ctx, oid, sidecar.AccessExclusive); err != nil {
		return err
	}
	c.opened = append(c.opened, oid)
	return openView(ctx, c.tx, oid)
}

func (c *change) closeViews(ctx context.Context) error {
	for _, oid := range c.opened {
		if err := closeView(ctx, c.tx, oid); err != nil {
			return err
		}
	}
	return nil
}

// empty takes the first step of a REFRESH, which leaves the view with no rows.
func (c *change) empty(ctx context.Context, refresh *pg.RefreshMatViewStmt, run func(sql string) error) error {
	oid := c.tx.Inspection.Relations[0].OID
	view, err := readView(ctx, c.tx, oid)
	if err != nil {
		return err
	}
	sql := "REFRESH MATERIALIZED VIEW " + c.Relations[0].SQL() + " WITH NO DATA"
	if refresh.SkipData {
		sql = c.SQL
	}
	if err := run(sql); err != nil { // which checks its kind and its owner, and locks it
		return err
	}
	if err := c.checkUnused(ctx, "REFRESH MATERIALIZED VIEW", oid); err != nil {
		return err
	}
	t, err := c.tx.Table(ctx, oid)
	if err != nil {
		return err
	}
	if t == nil || view == nil { // another transaction has replaced it since the name was resolved
		return sqlerr.Concurrent()
	}
	switch {
	case refresh.Concurrent && !view.Populated:
		return sqlerr.Unsupported("", "CONCURRENTLY cannot be used when the materialized view is not populated")
	case refresh.Concurrent && !view.Keyed:
		return sqlerr.New(sqlerr.NotInPrerequisiteState, "Create a unique index with no WHERE clause on one or more columns of the materialized view.",
			`cannot refresh materialized view "%s.%s" concurrently`, t.Schema, t.Name)
	case refresh.Concurrent && !c.tx.KeepsSnapshot: // older snapshots go on reading the old rows
		return c.renew(ctx, history.Rewrite{Before: t, Effect: history.Kept}, 0)
	}
	return c.renew(ctx, history.Rewrite{Before: t, Effect: history.Emptied}, 0)
}

// populate fills an empty materialised view that the transaction has locked, as its owner.
func populate(ctx context.Context, tx *txn.Tx, oid uint32, steps Steps) (tag string, err error) {
	view, err := readView(ctx, tx, oid)
	if err != nil {
		return "", err
	}
	t, err := tx.Table(ctx, oid)
	if err != nil {
		return "", err
	}
	const populated = `UPDATE pg_class SET relispopulated = true WHERE oid = $1::bigint::oid RETURNING NULL::json`
	if err := tx.Sidecar.Privileged(tx.Conn).Run(ctx, populated, oid, nil); err != nil {
		return "", err
	}
	if err := openView(ctx, tx, oid); err != nil {
		return "", err
	}
	err = tx.Conn.Under(ctx, view.Owner, "", func() (err error) {
		tag, err = insert(t.SQL(), view.Query, steps)
		return err
	})
	if err != nil {
		return "", err
	}
	return tag, closeView(ctx, tx, oid)
}
