package shadow

import (
	"bytes"
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/bitmap"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A capture compares a shadow with the rows that were loaded into it.
type capture struct {
	*Shadow
	tx       *txn.Tx
	readable bool // by the session's role
	keys     *keyReader
	// explained has the places of the rows that were loaded, and of their new versions.
	explained bitmap.Set[uint32]
	due       []sidecar.Step // for the next exchange
}

func (sh *Shadow) newCapture(tx *txn.Tx) *capture {
	c := &capture{Shadow: sh, tx: tx, readable: sh.kind != shared || tx.Inspection.Readable(sh.Table.OID), explained: bitmap.Set[uint32]{}}
	if sh.kind != locking && len(sh.Table.ComputedKeys) > 0 {
		c.keys = newKeyReader(tx, sh)
		c.due = append(c.due, c.keys.define())
	}
	return c
}

// planOnce has what follows planned once, and never for a scan of a shadow that was small.
// It lasts until the savepoint is rolled back.
var planOnce = sidecar.Step{Keep: true, SQL: `SELECT pg_catalog.set_config('plan_cache_mode', 'force_generic_plan', true),
	pg_catalog.set_config('enable_seqscan', 'off', true), pg_catalog.set_config('jit', 'off', true)`}

// capture fills in the Change. It leaves its last steps for the caller to run.
func (sh *Shadow) capture(ctx context.Context, tx *txn.Tx) (last []sidecar.Step, err error) {
	sh.Change = newChange(sh.file)
	c := sh.newCapture(tx)
	first := true
	err = sh.EachLoaded(func(rows []vault.Row, places query.Param) error {
		if first {
			c.due = append(c.due, planOnce)
		} else if err := c.runDue(ctx); err != nil {
			return err
		}
		first = false
		c.due = append(c.due, c.fates(rows, places))
		return nil
	})
	if err != nil {
		return nil, err
	}
	if sh.Inserts {
		c.due = append(c.due, c.inserted(func(row vault.Row) error { return sh.note(Edit{New: new(row.Clone())}) }))
	}
	if !sh.Table.Fragile {
		return c.due, nil
	}
	if err := c.runDue(ctx); err != nil {
		return nil, err
	}
	return nil, sh.Edits.Batches(func(edits []Edit) error { return checkReadable(ctx, tx, sh.Table, NewRows(edits)) })
}

func (c *capture) runDue(ctx context.Context) error {
	steps := c.due
	c.due = nil
	return c.tx.Conn.Run(ctx, steps...)
}

// keep reports whether the capture's statements will come again.
func (c *capture) keep() bool { return c.kind == shared && c.keys == nil }

// fatesSQL lists the loaded rows that the statement touched: the number of each, and the
// place and content of its latest version, if it has one.
func (sh *Shadow) fatesSQL() string {
	return `SELECT l.n, s.place, s.content FROM pg_catalog.unnest($1) WITH ORDINALITY AS l (old, n)
		CROSS JOIN pg_catalog.currtid2($2, l.old) AS c (latest)
		LEFT JOIN LATERAL (SELECT t.ctid, t.xmax, COALESCE(t.*) FROM ` + sh.SQL() + ` AS t
			WHERE t.ctid OPERATOR(pg_catalog.=) c.latest OFFSET 0) AS s (place, locker, content) ON true
		WHERE s.place IS NULL OR s.place OPERATOR(pg_catalog.<>) l.old OR s.locker OPERATOR(pg_catalog.<>) 0`
}

// fates returns the step that notes what became of one batch of the loaded rows.
func (c *capture) fates(rows []vault.Row, places query.Param) sidecar.Step {
	from, params := "("+c.fatesSQL()+")", []query.Param{places, query.Text(c.SQL())}
	if !c.readable {
		from = "pg_catalog.blindrank_fates($3, $1, $2, $4)"
		params = append(params, query.Text(c.fatesSQL()), query.Param{Type: c.Table.RowType})
	}
	for i := range rows {
		c.explain(placeAt(places, i))
	}
	sql := "SELECT f.n, f.place, " + c.keys.call("f.content") + ", (f.content).* FROM " + from + " AS f"
	return sidecar.Step{SQL: sql, Params: params, Keep: c.keep(), Table: c.Table, Visit: func(fate schema.Row) error {
		i, place := int(schema.Integer(fate[0]))-1, fate[1]
		old := rows[i]
		switch {
		case place == nil:
			return c.note(Edit{Old: &old})
		case bytes.Equal(place, placeAt(places, i)):
			return c.Locked.Add(old)
		}
		c.explain(place)
		return c.note(Edit{Old: &old, New: &vault.Row{Values: fate[3:].Clone(), Keys: c.keys.digests(fate[2], &old)}})
	}}
}

func (c *capture) explain(place []byte) {
	if c.Inserts {
		c.explained.Add(splitPlace(place))
	}
}

// inserted returns the step that visits the rows which are not yet explained.
func (c *capture) inserted(visit vault.Visitor) sidecar.Step {
	step := sidecar.Step{SQL: "SELECT t.ctid, " + c.keys.call("t.*") + ", t.* FROM " + c.SQL() + " AS t", Keep: c.keep(), Table: c.Table}
	if !c.readable {
		step.SQL = "SELECT t.place, " + c.keys.call("t.content") + ", (t.content).* FROM pg_catalog.blindrank_contents($1, $2) AS t"
		step.Params = append(sidecar.Untyped(fmt.Sprint(c.Table.OID)), query.Param{Type: c.Table.RowType})
	}
	step.Visit = func(row schema.Row) error {
		if c.explained.Has(splitPlace(row[0])) {
			return nil
		}
		return visit(vault.Row{Values: row[2:], Keys: c.keys.digests(row[1], nil)})
	}
	return step
}

// StoreAll stores all the rows in a table's shadow as new ones.
func StoreAll(ctx context.Context, tx *txn.Tx, t *schema.Table) error {
	writer := tx.Vault.Writer(t)
	defer writer.Abandon()
	nothing := func() error { return nil }
	if err := Append(ctx, tx, t, nothing, func(row vault.Row) error { return writer.Insert(ctx, row) }); err != nil {
		return err
	}
	return writer.Flush(ctx)
}

// drain passes all the rows in a table's shadow to visit. It leaves its last steps for the caller to run.
func drain(ctx context.Context, tx *txn.Tx, t *schema.Table, visit vault.Visitor) (last []sidecar.Step, err error) {
	c := New(&tx.Scratch, t).newCapture(tx)
	if !t.Fragile {
		return append(c.due, c.inserted(visit)), nil
	}
	if err := c.runDue(ctx); err != nil {
		return nil, err
	}

	// The rows go back to be checked, so they come a chunk at a time.
	var chunk []vault.Row
	step := c.inserted(func(row vault.Row) error {
		chunk = append(chunk, row.Clone())
		return visit(row)
	})
	onRow := func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			return step.Visit(row.Values)
		}
		return nil
	}
	portal := tx.NewName(spool.Prefix)
	first := sidecar.Bind(portal, step.SQL, step.Params, []int16{pgproto3.BinaryFormat})
	for {
		chunk = nil
		if err := tx.Conn.Exchange(ctx, onRow, append(first, &pgproto3.Execute{Portal: portal, MaxRows: spool.MaxArrayRows})...); err != nil {
			return nil, err
		}
		if err := checkReadable(ctx, tx, t, chunk); err != nil {
			return nil, err
		}
		if len(chunk) < spool.MaxArrayRows {
			return nil, nil // the rollback closes the portal
		}
		first = nil
	}
}
