package foreign

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
)

// act takes a foreign key's action on the children of an event's parents, and
// returns the events that follow from it.
func (e *Enforcer) act(ctx context.Context, ev event) ([]event, error) {
	action := ev.action()
	deletes := action == schema.Cascade && ev.cause == deletedParents
	mode, strength := sidecar.RowExclusive, rowlock.NoKeyUpdate
	if action == schema.Restrict {
		mode, strength = sidecar.RowShare, rowlock.KeyShare
	} else if deletes {
		strength = rowlock.Update
	}
	child, err := e.tx.LockTable(ctx, ev.key.Child, mode)
	if err != nil {
		return nil, err
	}
	sh := shadow.New(child)
	sh.Rows, err = e.children(ctx, child, &ev.key, ev.values(), strength, false)
	if err != nil || len(sh.Rows) == 0 {
		return nil, err
	}

	switch {
	case action == schema.Restrict:
		value, _ := child.Key(ev.key.ChildColumns, sh.Rows[0].Values)
		return nil, e.referencedError(ctx, child, ev, value)
	case deletes:
		sh.Removed = sh.Rows
		sh.Successors = make([]schema.Row, len(sh.Rows))
	default:
		if err := shadow.Run(ctx, e.tx, []*shadow.Shadow{sh}, func() error { return e.update(ctx, sh, ev) }); err != nil {
			return nil, err
		}
	}
	if err := sh.Store(ctx, e.tx); err != nil {
		return nil, err
	}
	if action == schema.SetDefault { // the default may be the value that is gone
		if err := e.check(ctx, ev, true); err != nil {
			return nil, err
		}
	}
	return e.eventsOf(sh), nil
}

// update gives the children in a shadow NULLs, their defaults, or their parents' new keys.
func (e *Enforcer) update(ctx context.Context, sh *shadow.Shadow, ev event) error {
	child := sh.Table
	columns := ev.key.ChildColumns
	if ev.cause == deletedParents {
		columns = ev.key.Cleared
	}
	switch ev.action() {
	case schema.SetNull:
		return e.asOwner(ctx, child, "UPDATE "+child.SQL()+" SET "+child.List(columns, "%s = NULL"), nil, nil)
	case schema.SetDefault:
		return e.asOwner(ctx, child, "UPDATE "+child.SQL()+" SET "+child.List(columns, "%s = DEFAULT"), nil, nil)
	}

	// One array has the children's places, and one for each column their new values.
	types, params := []string{"tid[]"}, []query.Param{sh.Places()}
	arrays, names, values := "unnest($1)", "place", []string{}
	for i, number := range ev.key.ParentColumns {
		at := ev.table.Index(number)
		column := make([][]byte, len(sh.Rows))
		for n, row := range sh.Rows {
			old, _ := child.Key(ev.key.ChildColumns, row.Values)
			column[n] = ev.successors[old][at]
		}
		types = append(types, ev.table.Columns[at].BaseTypeSQL+"[]")
		params = append(params, spool.Values(ev.table.Columns[at].BaseType, column))
		arrays += fmt.Sprintf(", unnest($%d)", len(params))
		names += fmt.Sprintf(", value%d", i)
		values = append(values, fmt.Sprintf("parent.value%d", i))
	}
	sql := fmt.Sprintf("UPDATE %s child SET (%s) = ROW(%s) FROM ROWS FROM (%s) AS parent (%s) WHERE child.ctid = parent.place",
		child.SQL(), child.List(columns, "%s"), strings.Join(values, ", "), arrays, names)
	return e.asOwner(ctx, child, sql, types, params)
}

// asOwner runs SQL on a table's shadow, with its owner's rights.
func (e *Enforcer) asOwner(ctx context.Context, t *schema.Table, sql string, types []string, params []query.Param) error {
	name := e.tx.NewName("blindrank_action_")
	arguments := make([]string, len(params))
	for i := range arguments {
		arguments[i] = fmt.Sprint("$", i+1)
	}
	err := e.tx.Conn.Exchange(ctx, nil, slices.Concat(
		sidecar.Call("SELECT pg_catalog.blindrank_as_owner($1, $2, $3, $4)", fmt.Sprint(t.Owner), name, strings.Join(types, ", "), sql),
		sidecar.Bind("", "SELECT pg_temp."+name+"("+strings.Join(arguments, ", ")+")", params, nil),
		[]pgproto3.FrontendMessage{&pgproto3.Execute{}})...)
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		failure.Where, failure.Detail = "", "" // they may show a row that the role cannot read
	}
	return err
}
