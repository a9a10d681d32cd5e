// Package shadow runs a write over the stored rows that it may meet.
//
// Under a savepoint in the sidecar, [Run] puts those rows into their tables' shadows,
// has the statement run, captures what it did, and rolls back. [Shadow.Store] then
// does the same in storage. Rows that do not fit in memory wait in the transaction's file.
package shadow

import (
	"context"
	"crypto/rand"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/bitmap"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/spill"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A Shadow is a table's stand-in during one statement.
type Shadow struct {
	Table *schema.Table
	Rows  *spill.List[vault.Row] // that are put into it
	// Inserts must be set if the statement may add rows that succeed none.
	Inserts bool
	Change

	kind    kind
	name    string // of a copy, without its schema
	file    *spill.File
	present bitmap.Set[token.ID]
	places  []places // of each batch of Rows, while they are loaded
	secret  string
}

type kind int

const (
	shared  kind = iota // the table's own shadow, which has its constraints
	locking             // a private copy, for a reference that only locks rows
	probing             // a private copy, which takes any rows that are inserted
)

// New returns a table's own shadow, with no rows.
func New(file *spill.File, t *schema.Table) *Shadow {
	return &Shadow{Table: t, Rows: spill.NewList(file, vault.RowForm), Change: newChange(file), file: file, present: bitmap.Set[token.ID]{}}
}

// ForLocking returns a copy of a shadow that is the session's alone. Unlike the
// shadow, it can hold rows that others are writing without waiting for them.
func ForLocking(tx *txn.Tx, t *schema.Table) *Shadow { return newCopy(tx, t, locking) }

// ForProbing returns a copy of a shadow that has its defaults, but no unique key.
func ForProbing(tx *txn.Tx, t *schema.Table) *Shadow { return newCopy(tx, t, probing) }

func newCopy(tx *txn.Tx, t *schema.Table, kind kind) *Shadow {
	sh := New(&tx.Scratch, t)
	sh.kind = kind
	sh.Inserts = kind == probing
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

// salt is random, and the same each time that the shadow is run.
func (sh *Shadow) salt() string {
	if sh.secret == "" {
		sh.secret = rand.Text()
	}
	return sh.secret
}

// Add takes the rows that it has never had.
func (sh *Shadow) Add(rows vault.Stream) error {
	return rows.Each(func(row vault.Row) error {
		if sh.present.Has(row.Run, row.Position) {
			return nil
		}
		sh.present.Add(row.Run, row.Position)
		return sh.Rows.Add(row.Clone())
	})
}

// Drop takes some rows out, and counts them.
func (sh *Shadow) Drop(unwanted func(vault.Row) bool) (dropped int, err error) {
	all := sh.Rows
	sh.Rows = spill.NewList(sh.file, vault.RowForm)
	err = all.Each(func(row vault.Row) error {
		if unwanted(row) {
			return nil
		}
		return sh.Rows.Add(row)
	})
	return all.Len() - sh.Rows.Len(), err
}

// EachLoaded visits each batch of the rows, with an array of their tuple IDs, during Run and
// after its first exchange.
func (sh *Shadow) EachLoaded(visit func(rows []vault.Row, places query.Param) error) error {
	batch := -1
	return sh.Rows.Batches(func(rows []vault.Row) error {
		batch++
		return visit(rows, sh.places[batch].array())
	})
}

const (
	savepointSQL = "SAVEPOINT blindrank"
	undoSQL      = "ROLLBACK TO blindrank"
	releaseSQL   = "RELEASE blindrank"
)

// undone runs work under a savepoint, and then the steps that it leaves, and rolls back.
// Another session that writes the same keys waits for that, so it comes before anything
// that may wait for that session.
func undone(ctx context.Context, tx *txn.Tx, work func() (last []sidecar.Step, err error)) error {
	tx.Conn.QueueSQL(savepointSQL)
	last, err := work()
	if err == nil {
		err = tx.Conn.Run(ctx, append(last, sidecar.Step{SQL: undoSQL, Keep: true})...)
	}
	if err != nil {
		_ = tx.Conn.Exec(context.WithoutCancel(ctx), undoSQL+"; "+releaseSQL) // the first error is the one to report
		return err
	}
	tx.Conn.QueueSQL(releaseSQL)
	return nil
}

// Run has run meet the shadows' rows, and notes in each what it did to them.
func Run(ctx context.Context, tx *txn.Tx, shadows []*Shadow, run func() error) error {
	return undone(ctx, tx, func() (last []sidecar.Step, err error) {
		for _, sh := range shadows {
			if err := sh.load(ctx, tx); err != nil {
				return nil, err
			}
		}
		if err := runChecked(tx, run); err != nil {
			return nil, err
		}
		for _, sh := range shadows {
			steps, err := sh.capture(ctx, tx)
			if err != nil {
				return nil, err
			}
			last = append(last, steps...)
		}
		return last, nil
	})
}

// Append is Run for a statement that meets no stored row. It passes the new ones to visit.
func Append(ctx context.Context, tx *txn.Tx, t *schema.Table, run func() error, visit vault.Visitor) error {
	return undone(ctx, tx, func() ([]sidecar.Step, error) {
		if err := runChecked(tx, run); err != nil {
			return nil, err
		}
		return drain(ctx, tx, t, visit)
	})
}

func runChecked(tx *txn.Tx, run func() error) error {
	if err := run(); err != nil {
		return err
	}
	return tx.CheckDialect() // the statement may have called set_config
}
