// Package shadow runs a write over the stored rows that it may meet, in their tables'
// shadows, and captures what it did to them.
package shadow

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A Shadow is a table's stand-in during one statement: the stored rows that are
// put into it, and what the statement did to them.
type Shadow struct {
	Table   *schema.Table
	Rows    []vault.Row
	present map[enginewire.Handle]bool

	Removed, Locked []vault.Row
	Added           []schema.Row
	Successors      []schema.Row // of each removed row: its new version, or nil
}

// New returns a shadow with no rows.
func New(t *schema.Table) *Shadow {
	return &Shadow{Table: t, present: map[enginewire.Handle]bool{}}
}

// Add takes the rows that it lacks, save those to skip.
func (sh *Shadow) Add(source vault.Stream, skip map[enginewire.Handle]bool) error {
	return source.Each(func(row vault.Row) error {
		if !sh.present[row.Handle] && !skip[row.Handle] {
			sh.present[row.Handle], sh.Rows = true, append(sh.Rows, row.Clone())
		}
		return nil
	})
}

// Load puts rows into a table's shadow, and returns their tuple IDs.
func Load(ctx context.Context, tx *txn.Tx, t *schema.Table, rows []vault.Row) (tids []string, err error) {
	for chunk := range slices.Chunk(rows, spool.MaxArrayRows) {
		array, err := spool.Array(t, vault.Held(chunk))
		if err != nil {
			return nil, err
		}
		_, placed, err := tx.Conn.Rows(ctx, "SELECT * FROM pg_catalog.blindrank_load($1, $2)",
			[]query.Param{{Value: fmt.Append(nil, t.OID)}, array}, pgproto3.TextFormat)
		if sqlerr.Is(err, sqlerr.UniqueViolation) { // two look-ups met two versions of a row
			err = sqlerr.Concurrent()
		}
		if err != nil {
			return nil, err
		}
		for _, row := range placed {
			tids = append(tids, string(row[0]))
		}
	}
	return tids, nil
}

// InSavepoint undoes whatever do does in the sidecar. Another session that writes
// the same keys waits for that, so it comes before anything that may wait in
// storage. To save a round trip, do may end by running UndoSQL itself.
func InSavepoint(ctx context.Context, tx *txn.Tx, do func() (undone bool, err error)) error {
	tx.Conn.QueueSQL("SAVEPOINT blindrank")
	undone, err := do()
	if undone && err == nil {
		tx.Conn.QueueSQL("RELEASE blindrank")
		return nil
	}
	return cmp.Or(err, tx.Conn.Exec(context.WithoutCancel(ctx), UndoSQL+"; RELEASE blindrank"))
}

const UndoSQL = "ROLLBACK TO blindrank"

// Run has run meet the shadows' rows, and notes what it did to them.
func Run(ctx context.Context, tx *txn.Tx, shadows []*Shadow, run func() error) error {
	return InSavepoint(ctx, tx, func() (_ bool, err error) {
		tids := make([][]string, len(shadows))
		for i := 0; i < len(shadows) && err == nil; i++ {
			tids[i], err = Load(ctx, tx, shadows[i].Table, shadows[i].Rows)
		}
		if err == nil {
			err = run()
		}
		if err == nil {
			err = tx.CheckDialect() // the statement may have called set_config
		}
		for i := 0; i < len(shadows) && err == nil; i++ {
			err = capture(ctx, tx, shadows[i], tids[i])
		}
		return false, err
	})
}

// capture compares a shadow with the rows that were loaded at tids. A row that is
// still there with an xmax has been locked; currtid2 follows one that is not to
// its new version, if it has one.
func capture(ctx context.Context, tx *txn.Tx, sh *Shadow, tids []string) error {
	sh.Removed, sh.Locked, sh.Added, sh.Successors = nil, nil, nil, nil
	loaded := tidArray(tids)
	sql, params := "SELECT ctid, * FROM "+sh.Table.SQL()+" WHERE ctid <> ALL ($1)", []query.Param{loaded}
	readable := tx.Inspection.Readable(sh.Table.OID)
	if !readable {
		sql, params = "SELECT place, (content).* FROM pg_catalog.blindrank_added($2, $1)", append(params, query.Param{Type: sh.Table.RowType})
	}
	_, fresh, err := tx.Conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	versions := map[string]schema.Row{}
	for _, row := range fresh {
		sh.Added, versions[string(row[0])] = append(sh.Added, row[1:]), row[1:]
	}
	if err != nil || len(tids) == 0 {
		return err
	}
	sql = `SELECT n, pg_catalog.currtid2($2, old), s.xmax FROM pg_catalog.unnest($1) WITH ORDINALITY AS l (old, n)
		LEFT JOIN LATERAL (SELECT xmax FROM ` + sh.Table.SQL() + ` blindrank WHERE blindrank.ctid = l.old OFFSET 0) s ON true WHERE s.xmax IS NULL OR s.xmax <> 0`
	if params = []query.Param{loaded, query.Text(sh.Table.SQL())}; !readable {
		sql, params = "SELECT * FROM pg_catalog.blindrank_fates($3, $1, $2)", append(params, query.Text(sql))
	}
	_, fates, err := tx.Conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	for _, fate := range fates {
		if row := sh.Rows[schema.Integer(fate[0])-1]; fate[2] != nil {
			sh.Locked = append(sh.Locked, row)
		} else {
			sh.Removed, sh.Successors = append(sh.Removed, row), append(sh.Successors, versions[string(fate[1])])
		}
	}
	return err
}

func tidArray(tids []string) query.Param {
	if len(tids) == 0 {
		return query.Param{Type: pgtype.TIDArrayOID, Value: []byte("{}")}
	}
	return query.Param{Type: pgtype.TIDArrayOID, Value: []byte(`{"` + strings.Join(tids, `","`) + `"}`)}
}

// Drain passes all of a shadow's rows to visit.
func Drain(ctx context.Context, tx *txn.Tx, t *schema.Table, visit func(schema.Row) error, then ...pgproto3.FrontendMessage) error {
	sql, params := "TABLE "+t.SQL(), []query.Param(nil)
	if !tx.Inspection.Readable(t.OID) {
		sql, params = "SELECT (content).* FROM pg_catalog.blindrank_added($1, '{}')", []query.Param{{Type: t.RowType}}
	}
	table := append(sidecar.Bind("", sql, params, []int16{pgproto3.BinaryFormat}), &pgproto3.Execute{})
	return tx.Conn.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			return visit(row.Values)
		}
		return nil
	}, append(table, then...)...)
}
