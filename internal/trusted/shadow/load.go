package shadow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// load puts a Shadow's rows into its table in the sidecar.
func (sh *Shadow) load(ctx context.Context, tx *txn.Tx) error {
	sh.places = nil
	if sh.kind == shared {
		sh.sortRows()
	} else {
		create := sidecar.Call("SELECT pg_catalog.blindrank_copy($1, $2, $3)", fmt.Sprint(sh.Table.OID), sh.name, fmt.Sprint(sh.kind == probing))
		if err := tx.Conn.Exchange(ctx, nil, create...); err != nil {
			return err
		}
	}
	var given []int
	for _, column := range sh.Table.Columns {
		if !column.Generated || sh.kind == locking {
			given = append(given, column.Number)
		}
	}
	columns := query.Text(sh.Table.List(given, "%s"))
	for chunk := range slices.Chunk(sh.Rows, spool.MaxArrayRows) {
		placed, err := send(ctx, tx, sh.Table, "SELECT * FROM pg_catalog.blindrank_load($2, $3, $1)", chunk, sh.relation(), columns)
		if err != nil {
			return blameSnapshot(tx, err)
		}
		for _, row := range placed {
			sh.places = append(sh.places, string(row[0]))
		}
	}
	return nil
}

// relation returns the table in the sidecar, as a parameter of type regclass.
func (sh *Shadow) relation() query.Param {
	if sh.kind == shared { // naming it would need a right to its schema
		return query.Param{Value: fmt.Append(nil, sh.Table.OID)}
	}
	return query.Param{Value: []byte(sh.SQL())}
}

// blameSnapshot words a stored row's failure to load as the conflict that caused it: two
// look-ups met two versions of a row, or a snapshot has a row from before a constraint.
func blameSnapshot(tx *txn.Tx, err error) error {
	if sqlerr.Is(err, sqlerr.UniqueViolation) || tx.KeepsSnapshot && strings.HasPrefix(sqlerr.From(err).Code, "23") {
		return sqlerr.Concurrent()
	}
	return err
}

// sortRows puts the rows in the order of their first unique key. Two sessions then
// load the rows that they share in one order, and do not deadlock in its index.
func (sh *Shadow) sortRows() {
	if len(sh.Table.UniqueKeys) == 0 || len(sh.Rows) < 2 {
		return
	}
	type keyed struct {
		key schema.Key
		row vault.Row
	}
	rows := make([]keyed, len(sh.Rows))
	for i, row := range sh.Rows {
		key, _ := sh.Table.Key(sh.Table.UniqueKeys[0].Columns, row.Values)
		rows[i] = keyed{key, row}
	}
	slices.SortFunc(rows, func(a, b keyed) int { return cmp.Compare(a.key, b.key) })
	for i := range rows {
		sh.Rows[i] = rows[i].row
	}
}

// Fill puts rows into a table's shadow for DDL. They stay there until Empty.
func Fill(ctx context.Context, tx *txn.Tx, t *schema.Table, rows vault.Stream) error {
	batch := New(t)
	err := rows.Each(func(row vault.Row) error {
		batch.Rows = append(batch.Rows, row.Clone())
		if len(batch.Rows) < spool.MaxArrayRows {
			return nil
		}
		err := batch.load(ctx, tx)
		batch.Rows = nil
		return err
	})
	if err != nil {
		return err
	}
	return batch.load(ctx, tx)
}

// Empty undoes Fill.
func Empty(ctx context.Context, tx *txn.Tx, oid uint32) error {
	return tx.Conn.Exchange(ctx, nil, sidecar.Call("SELECT pg_catalog.blindrank_empty($1)", fmt.Sprint(oid))...)
}

// send runs SQL whose $1 is an array of rows, which have passed their checks before.
func send(ctx context.Context, tx *txn.Tx, t *schema.Table, sql string, rows []vault.Row, more ...query.Param) ([]schema.Row, error) {
	array, err := spool.Array(t, vault.Held(rows))
	if err != nil {
		return nil, err
	}
	if err := suspendChecks(ctx, tx, t, true); err != nil {
		return nil, err
	}
	_, result, err := tx.Conn.Rows(ctx, sql, append([]query.Param{array}, more...), pgproto3.TextFormat)
	if err != nil {
		return nil, err // and the rollback brings the checks back
	}
	return result, suspendChecks(ctx, tx, t, false)
}

func suspendChecks(ctx context.Context, tx *txn.Tx, t *schema.Table, suspend bool) error {
	if !t.Lapsing {
		return nil
	}
	types := make([]string, len(t.Types))
	for i, oid := range t.Types {
		types[i] = fmt.Sprint(oid)
	}
	return tx.Conn.Exchange(ctx, nil, sidecar.Call("SELECT pg_catalog.blindrank_suspend_checks($1, $2, $3)",
		fmt.Sprint(t.OID), "{"+strings.Join(types, ",")+"}", fmt.Sprint(suspend))...)
}

// checkReadable refuses new rows that could be stored, but never loaded again.
func checkReadable(ctx context.Context, tx *txn.Tx, t *schema.Table, added []schema.Row) error {
	if !t.Fragile {
		return nil
	}
	for chunk := range slices.Chunk(added, spool.MaxArrayRows) {
		rows := make([]vault.Row, len(chunk))
		for i, values := range chunk {
			rows[i].Values = values
		}
		if _, err := send(ctx, tx, t, "SELECT $1 IS NULL", rows); err != nil {
			return Unloadable(t, err)
		}
	}
	return nil
}

// Unloadable turns a row's failure to load into a refusal of the statement that would
// cause it. An error that is not the row's, such as a timeout, passes.
func Unloadable(t *schema.Table, err error) error {
	e, fromSidecar := errors.AsType[*pgconn.PgError](err)
	rowsFault := []string{"0A", "22", "23", "42", "54", "XX"}
	if !fromSidecar || e.Routine == "" || !slices.Contains(rowsFault, e.Code[:2]) {
		return err
	}
	return sqlerr.Unsupported("Use another value, or give the column a plainer type or storage.",
		"encrypted table %q would have a row that PostgreSQL cannot read back (SQLSTATE %s)", t.Name, e.Code)
}
