package shadow

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
)

// capture compares a shadow with the rows that were loaded into it.
func (sh *Shadow) capture(ctx context.Context, tx *txn.Tx) error {
	sh.Change = Change{}
	readable := sh.kind != shared || tx.Inspection.Readable(sh.Table.OID)
	fresh, err := sh.freshRows(ctx, tx, readable)
	if err != nil {
		return err
	}
	fates, err := sh.fates(ctx, tx, readable)
	if err != nil {
		return err
	}

	unclaimed := map[string]schema.Row{} // fresh rows that succeed none, by place
	for _, row := range fresh {
		unclaimed[string(row[0])] = row[1:]
	}
	for _, fate := range fates {
		row, successor, stillThere := sh.Rows[schema.Integer(fate[0])-1], string(fate[1]), fate[2] != nil
		if stillThere {
			sh.Locked = append(sh.Locked, row)
			continue
		}
		sh.Removed = append(sh.Removed, row)
		sh.Successors = append(sh.Successors, unclaimed[successor])
		delete(unclaimed, successor)
	}
	for _, row := range fresh {
		if unclaimed[string(row[0])] != nil {
			sh.Added = append(sh.Added, row[1:])
		}
	}
	sh.Inserted = len(sh.Added)
	for _, row := range sh.Successors {
		if row != nil {
			sh.Added = append(sh.Added, row)
		}
	}
	return checkReadable(ctx, tx, sh.Table, sh.Added)
}

// freshRows returns the place and the values of each row that was not loaded.
func (sh *Shadow) freshRows(ctx context.Context, tx *txn.Tx, readable bool) ([]schema.Row, error) {
	if sh.kind == locking {
		return nil, nil
	}
	sql := "SELECT ctid, * FROM " + sh.SQL() + " WHERE ctid OPERATOR(pg_catalog.<>) ALL ($1)"
	params := []query.Param{sh.Places()}
	if !readable {
		sql = "SELECT place, (content).* FROM pg_catalog.blindrank_added($2, $3, $1)"
		params = append(params, sh.relation(), query.Param{Type: sh.Table.RowType})
	}
	_, rows, err := tx.Conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	return rows, err
}

// fates lists the loaded rows that the statement touched: the number of each, the
// place of its latest version, and its xmax if it is still there and so only locked.
func (sh *Shadow) fates(ctx context.Context, tx *txn.Tx, readable bool) ([]schema.Row, error) {
	if len(sh.places) == 0 {
		return nil, nil
	}
	sql := `SELECT n, pg_catalog.currtid2($2, old), s.xmax FROM pg_catalog.unnest($1) WITH ORDINALITY AS l (old, n)
		LEFT JOIN LATERAL (SELECT xmax FROM ` + sh.SQL() + ` blindrank WHERE blindrank.ctid = l.old OFFSET 0) s ON true
		WHERE s.xmax IS NULL OR s.xmax <> 0`
	params := []query.Param{sh.Places(), query.Text(sh.SQL())}
	if !readable {
		params = append(params, query.Text(sql))
		sql = "SELECT * FROM pg_catalog.blindrank_fates($3, $1, $2)"
	}
	_, rows, err := tx.Conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	return rows, err
}

// Drain passes all the rows in a table's shadow to visit.
func Drain(ctx context.Context, tx *txn.Tx, t *schema.Table, visit func(schema.Row) error) error {
	return drain(ctx, tx, t, visit, nil)
}

// drain is Drain, and then sends some more messages.
func drain(ctx context.Context, tx *txn.Tx, t *schema.Table, visit func(schema.Row) error, then []pgproto3.FrontendMessage) error {
	sql, params := "TABLE "+t.SQL(), []query.Param(nil)
	if !tx.Inspection.Readable(t.OID) {
		sql, params = "SELECT (content).* FROM pg_catalog.blindrank_added($1, $2, '{}')", []query.Param{New(t).relation(), {Type: t.RowType}}
	}
	binary := []int16{pgproto3.BinaryFormat}
	if !t.Fragile {
		return tx.Conn.Exchange(ctx, rowsTo(visit), slices.Concat(sidecar.Bind("", sql, params, binary), []pgproto3.FrontendMessage{&pgproto3.Execute{}}, then)...)
	}

	// The rows go back to be checked, so they come a chunk at a time.
	portal := tx.NewName(spool.Prefix)
	first := sidecar.Bind(portal, sql, params, binary)
	for {
		var chunk []schema.Row
		keep := func(row schema.Row) error {
			chunk = append(chunk, row.Clone())
			return visit(row)
		}
		if err := tx.Conn.Exchange(ctx, rowsTo(keep), append(first, &pgproto3.Execute{Portal: portal, MaxRows: spool.MaxArrayRows})...); err != nil {
			return err
		}
		if err := checkReadable(ctx, tx, t, chunk); err != nil {
			return err
		}
		if len(chunk) < spool.MaxArrayRows {
			return tx.Conn.Exchange(ctx, nil, append([]pgproto3.FrontendMessage{&pgproto3.Close{ObjectType: 'P', Name: portal}}, then...)...)
		}
		first = nil
	}
}

func rowsTo(visit func(schema.Row) error) sidecar.Visitor {
	return func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			return visit(row.Values)
		}
		return nil
	}
}
