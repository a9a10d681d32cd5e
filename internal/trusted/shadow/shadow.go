// Package shadow runs a write over the stored rows that it may meet.
//
// Under a savepoint in the sidecar, [Run] puts those rows into their tables' shadows,
// has the statement run, captures what it did, and rolls back. [Shadow.Store] then
// does the same in storage.
package shadow

import (
	"cmp"
	"context"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A Shadow is a table's stand-in during one statement.
type Shadow struct {
	Table *schema.Table
	Rows  []vault.Row // that are put into it
	Change

	kind    kind
	name    string // of a copy, without its schema
	present map[enginewire.Handle]bool
	places  []string // the tuple ID of each row, while they are loaded
}

// A Change is what a statement did to a table.
type Change struct {
	Removed []vault.Row
	// Successors has each removed row's new version, or nil if it was deleted.
	Successors []schema.Row
	// Added has the inserted rows, and then the successors.
	Added    []schema.Row
	Inserted int
	// Locked has the rows that were locked, and left as they were.
	Locked []vault.Row
}

type kind int

const (
	shared  kind = iota // the table's own shadow, which has its constraints
	locking             // a private copy, for a reference that only locks rows
	probing             // a private copy, which takes any rows that are inserted
)

// New returns a table's own shadow, with no rows.
func New(t *schema.Table) *Shadow { return &Shadow{Table: t, present: map[enginewire.Handle]bool{}} }

// ForLocking returns a copy of a shadow that is the session's alone. Unlike the
// shadow, it can hold rows that others are writing without waiting for them.
func ForLocking(tx *txn.Tx, t *schema.Table) *Shadow { return newCopy(tx, t, locking) }

// ForProbing returns a copy of a shadow that has its defaults, but no unique key.
func ForProbing(tx *txn.Tx, t *schema.Table) *Shadow { return newCopy(tx, t, probing) }

func newCopy(tx *txn.Tx, t *schema.Table, kind kind) *Shadow {
	sh := New(t)
	sh.kind = kind
	sh.name = tx.NewName(spool.Prefix)
	return sh
}

// SQL returns the name of the table in the sidecar.
func (sh *Shadow) SQL() string {
	if sh.kind == shared {
		return sh.Table.SQL()
	}
	return "pg_temp." + sh.name
}

// Add takes the rows that it has never had.
func (sh *Shadow) Add(rows vault.Stream) error {
	return rows.Each(func(row vault.Row) error {
		if !sh.present[row.Handle] {
			sh.present[row.Handle] = true
			sh.Rows = append(sh.Rows, row.Clone())
		}
		return nil
	})
}

// Places returns where each of the rows is, during Run.
func (sh *Shadow) Places() query.Param {
	if len(sh.places) == 0 {
		return query.Param{Type: pgtype.TIDArrayOID, Value: []byte("{}")}
	}
	return query.Param{Type: pgtype.TIDArrayOID, Value: []byte(`{"` + strings.Join(sh.places, `","`) + `"}`)}
}

const (
	savepointSQL = "SAVEPOINT blindrank"
	undoSQL      = "ROLLBACK TO blindrank"
	releaseSQL   = "RELEASE blindrank"
)

// undo ends the savepoint. Another session that writes the same keys waits for that,
// so it comes before anything that may wait for that session.
func undo(ctx context.Context, tx *txn.Tx) error {
	return tx.Conn.Exec(context.WithoutCancel(ctx), undoSQL+"; "+releaseSQL)
}

// Run has run meet the shadows' rows, and notes in each what it did to them.
func Run(ctx context.Context, tx *txn.Tx, shadows []*Shadow, run func() error) (err error) {
	tx.Conn.QueueSQL(savepointSQL)
	defer func() { err = cmp.Or(err, undo(ctx, tx)) }()
	for _, sh := range shadows {
		if err := sh.load(ctx, tx); err != nil {
			return err
		}
	}
	if err := run(); err != nil {
		return err
	}
	if err := tx.CheckDialect(); err != nil { // the statement may have called set_config
		return err
	}
	for _, sh := range shadows {
		if err := sh.capture(ctx, tx); err != nil {
			return err
		}
	}
	return nil
}

// Append is Run for a statement that meets no stored row. It passes the new ones to visit.
func Append(ctx context.Context, tx *txn.Tx, t *schema.Table, run func() error, visit func(schema.Row) error) error {
	tx.Conn.QueueSQL(savepointSQL)
	err := run()
	if err == nil {
		err = tx.CheckDialect()
	}
	if err == nil { // undoing in the same exchange saves a round trip
		err = drain(ctx, tx, t, visit, sidecar.Call(undoSQL))
	}
	if err != nil {
		_ = undo(ctx, tx) // the first error is the one to report
		return err
	}
	tx.Conn.QueueSQL(releaseSQL)
	return nil
}
