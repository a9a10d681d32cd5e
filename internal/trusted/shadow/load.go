package shadow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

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
		sortRows(sh.Table, sh.Rows.Held())
	} else {
		create := sidecar.Call("SELECT pg_catalog.blindrank_copy($1, $2, $3)", fmt.Sprint(sh.Table.OID), sh.name, fmt.Sprint(sh.kind == probing))
		if err := tx.Conn.Exchange(ctx, nil, create...); err != nil {
			return err
		}
	}
	return sh.Rows.Batches(func(rows []vault.Row) error {
		sh.places = append(sh.places, nil)
		steps, err := sh.insertion(tx, rows, &sh.places[len(sh.places)-1])
		if err != nil {
			return err
		}
		if sh.Rows.Len() <= maxQueuedRows && len(sh.Rows.Held()) > 0 { // they go with the statement itself
			tx.Conn.QueueSteps(steps...)
			return nil
		}
		return tx.Conn.Run(ctx, steps...)
	})
}

const maxQueuedRows = 64

// insertion returns the steps that load some rows, and note where they went.
func (sh *Shadow) insertion(tx *txn.Tx, rows []vault.Row, placed *places) ([]sidecar.Step, error) {
	t := sh.Table
	step := sidecar.Step{SQL: "SELECT * FROM pg_catalog.blindrank_load($2, $1)", Params: sidecar.Untyped(sh.insertSQL()), Keep: true}
	var before, after []sidecar.Step
	if t.CallsUsers && sh.kind == shared { // blindrank_load's role can read too much for a user's function
		f := NewOwnerFunction(tx, t)
		step = sidecar.Step{SQL: "SELECT * FROM " + f.Call("$1")}
		before = append(before, f.Define("(anyarray) RETURNS SETOF tid SET lock_timeout = 0"+ownSettings(t), sh.insertSQL()))
		after = append(after, sidecar.Step{SQL: "SELECT pg_catalog.blindrank_drop_function($1)", Params: sidecar.Untyped(f.name)})
	}
	if t.Triggers {
		before = append(before, muteTriggers(true))
		after = append(after, muteTriggers(false))
	}
	step.Visit = func(row schema.Row) error {
		placed.add(row[0])
		return nil
	}
	step.Explain = func(err error) error { return blameSnapshot(tx, err) }
	step, err := withRows(t, step, rows)
	return slices.Concat(before, unchecked(t, step), after), err
}

func muteTriggers(mute bool) sidecar.Step {
	return sidecar.Step{SQL: "SELECT pg_catalog.blindrank_mute_triggers($1)", Params: sidecar.Untyped(fmt.Sprint(mute)), Keep: true}
}

// insertSQL loads the rows of an array, $1.
func (sh *Shadow) insertSQL() string {
	var given []int
	for _, column := range sh.Table.Columns {
		if !column.Generated || sh.kind == locking {
			given = append(given, column.Number)
		}
	}
	columns, target := sh.Table.List(given, "%s"), sh.SQL()
	if columns != "" {
		target += " (" + columns + ")"
	}
	return "INSERT INTO " + target + " OVERRIDING SYSTEM VALUE SELECT " + columns + " FROM unnest($1) RETURNING ctid"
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
// More than a batch keep the order of storage.
func sortRows(t *schema.Table, all []vault.Row) {
	if len(t.UniqueKeys) == 0 || len(all) < 2 {
		return
	}
	type keyed struct {
		key schema.Key
		row vault.Row
	}
	rows := make([]keyed, len(all))
	for i, row := range all {
		key, _ := t.Key(t.UniqueKeys[0].Columns, row.Values)
		rows[i] = keyed{key, row}
	}
	slices.SortFunc(rows, func(a, b keyed) int { return cmp.Compare(a.key, b.key) })
	for i := range rows {
		all[i] = rows[i].row
	}
}

// Fill puts rows into a table's shadow for DDL. They stay there until Empty.
func Fill(ctx context.Context, tx *txn.Tx, t *schema.Table, rows vault.Stream) error {
	sh := New(&tx.Scratch, t)
	var batch []vault.Row
	insert := func() error {
		steps, err := sh.insertion(tx, batch, new(places))
		batch = nil
		if err != nil {
			return err
		}
		return tx.Conn.Run(ctx, steps...)
	}
	err := rows.Each(func(row vault.Row) error {
		batch = append(batch, row.Clone())
		if len(batch) < spool.MaxArrayRows {
			return nil
		}
		return insert()
	})
	if err != nil || len(batch) == 0 {
		return err
	}
	return insert()
}

// Empty undoes Fill.
func Empty(ctx context.Context, tx *txn.Tx, oid uint32) error {
	empty := sidecar.Step{SQL: "SELECT pg_catalog.blindrank_empty($1)", Params: sidecar.Untyped(fmt.Sprint(oid))}
	t, err := tx.Table(ctx, oid)
	if err != nil {
		return err
	}
	if !t.Triggers {
		return tx.Conn.Run(ctx, empty)
	}
	return tx.Conn.Run(ctx, muteTriggers(true), empty, muteTriggers(false))
}

// withRows gives a step an array of rows, as its first parameter.
func withRows(t *schema.Table, step sidecar.Step, rows []vault.Row) (sidecar.Step, error) {
	array, err := spool.Array(t, vault.Held(rows))
	step.Params = append([]query.Param{array}, step.Params...)
	return step, err
}

// unchecked keeps the checks that may have lapsed from a step. If that fails, the rollback brings them back.
func unchecked(t *schema.Table, step sidecar.Step) []sidecar.Step {
	if !t.Lapsing {
		return []sidecar.Step{step}
	}
	types := make([]string, len(t.Types))
	for i, oid := range t.Types {
		types[i] = fmt.Sprint(oid)
	}
	suspend := func(suspend bool) sidecar.Step {
		params := sidecar.Untyped(fmt.Sprint(t.OID), "{"+strings.Join(types, ",")+"}", fmt.Sprint(suspend))
		return sidecar.Step{SQL: "SELECT pg_catalog.blindrank_suspend_checks($1, $2, $3)", Params: params, Keep: true}
	}
	return []sidecar.Step{suspend(true), step, suspend(false)}
}

// send runs a step whose $1 is an array of rows, which have passed their checks before.
func send(ctx context.Context, tx *txn.Tx, t *schema.Table, rows []vault.Row, step sidecar.Step) error {
	step, err := withRows(t, step, rows)
	if err != nil {
		return err
	}
	return tx.Conn.Run(ctx, unchecked(t, step)...)
}

// checkReadable refuses new rows that could be stored, but never loaded again.
func checkReadable(ctx context.Context, tx *txn.Tx, t *schema.Table, added []vault.Row) error {
	if len(added) == 0 {
		return nil
	}
	return Unloadable(t, send(ctx, tx, t, added, sidecar.Step{SQL: "SELECT $1 IS NULL"}))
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
