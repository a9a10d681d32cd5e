package foreign

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// act takes a foreign key's action on the children of an event's parents, and
// returns the events that follow from it.
func (e *Enforcer) act(ctx context.Context, ev *event) ([]*event, error) {
	mode, strength := sidecar.RowExclusive, rowlock.NoKeyUpdate
	if ev.action() == schema.Restrict {
		mode, strength = sidecar.RowShare, rowlock.KeyShare
	} else if ev.deletes() {
		strength = rowlock.Update
	}
	child, err := e.tx.LockTable(ctx, ev.key.Child, mode)
	if err != nil {
		return nil, err
	}
	next := NewEvents(&e.tx.Scratch, child)
	moved := e.tx.Vault.WroteFromNow() // by an earlier part, perhaps to a later one's value
	err = ev.parts(func(p part) error {
		found, err := e.children(ctx, child, ev, p.whole, func(row vault.Row) bool { return !moved(row.Run) }, strength)
		if err != nil || found.Rows.Len() == 0 {
			return err
		}
		if ev.action() == schema.Restrict {
			return e.referencedError(ctx, child, p, found.first)
		}
		if err := e.change(ctx, found.Shadow, p); err != nil {
			return err
		}
		return e.gather(next, found.Shadow)
	})
	if err == nil && ev.action() == schema.SetDefault && next.added > 0 { // the default may be the value that is gone
		err = e.check(ctx, []*event{ev}, true)
	}
	return next.list(), err
}

func (e *event) deletes() bool { return e.action() == schema.Cascade && e.cause == deletedParents }

// change deletes or updates the children in a shadow, and stores that.
func (e *Enforcer) change(ctx context.Context, sh *shadow.Shadow, p part) (err error) {
	if p.deletes() && !sh.Table.Triggers {
		err = sh.DeleteAll()
	} else {
		err = shadow.Run(ctx, e.tx, []*shadow.Shadow{sh}, func() error { return e.runAction(ctx, sh, p) })
	}
	if err != nil {
		return err
	}
	return sh.Store(ctx, e.tx)
}

// runAction deletes the children in a shadow, or gives them NULLs, their defaults, or
// their parents' new keys.
func (e *Enforcer) runAction(ctx context.Context, sh *shadow.Shadow, p part) error {
	child := sh.Table
	columns := p.key.ChildColumns
	if p.cause == deletedParents {
		columns = p.key.Cleared
	}
	switch {
	case p.deletes():
		return e.asOwner(ctx, child, "DELETE FROM "+child.SQL(), nil, nil)
	case p.action() == schema.SetNull:
		return e.asOwner(ctx, child, "UPDATE "+child.SQL()+" SET "+child.List(columns, "%s = NULL"), nil, nil)
	case p.action() == schema.SetDefault:
		return e.asOwner(ctx, child, "UPDATE "+child.SQL()+" SET "+child.List(columns, "%s = DEFAULT"), nil, nil)
	}
	if err := e.tx.Conn.Run(ctx); err != nil { // the loading may still be queued
		return err
	}
	return sh.EachLoaded(func(rows []vault.Row, places query.Param) error { return e.cascade(ctx, child, p, rows, places) })
}

// cascade gives some loaded children their parents' new keys.
func (e *Enforcer) cascade(ctx context.Context, child *schema.Table, p part, rows []vault.Row, places query.Param) error {
	// One array has the children's places, and one for each column their new values.
	types, params := []string{"pg_catalog.tid[]"}, []query.Param{places}
	arrays, names, values := "pg_catalog.unnest($1)", "place", []string{}
	for i, number := range p.key.ParentColumns {
		at := p.table.Index(number)
		column := make([][]byte, len(rows))
		for n, row := range rows {
			old, _ := child.Key(p.key.ChildColumns, row.Values)
			column[n] = p.whole[old].successor[at]
		}
		types = append(types, p.table.Columns[at].BaseTypeSQL+"[]")
		params = append(params, sidecar.Array(p.table.Columns[at].BaseType, column))
		arrays += fmt.Sprintf(", pg_catalog.unnest($%d)", len(params))
		names += fmt.Sprintf(", value%d", i)
		values = append(values, fmt.Sprintf("parent.value%d", i))
	}
	sql := fmt.Sprintf("UPDATE %s child SET (%s) = ROW(%s) FROM ROWS FROM (%s) AS parent (%s) WHERE child.ctid OPERATOR(pg_catalog.=) parent.place",
		child.SQL(), child.List(p.key.ChildColumns, "%s"), strings.Join(values, ", "), arrays, names)
	return e.asOwner(ctx, child, sql, types, params)
}

// asOwner runs SQL on a table's shadow, with its owner's rights. As in PostgreSQL, any
// triggers see the session's search_path.
func (e *Enforcer) asOwner(ctx context.Context, t *schema.Table, sql string, types []string, params []query.Param) error {
	arguments := make([]string, len(params))
	for i := range arguments {
		arguments[i] = fmt.Sprint("$", i+1)
	}
	f := shadow.NewOwnerFunction(e.tx, t)
	err := e.tx.Conn.Run(ctx, f.Define("("+strings.Join(types, ", ")+") RETURNS void", sql),
		sidecar.Step{SQL: "SELECT " + f.Call(arguments...), Params: params})
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		failure.Where, failure.Detail = "", "" // they may show a row that the role cannot read
	}
	return err
}
