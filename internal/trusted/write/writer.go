// Package write runs the statements that change or lock rows.
//
// A statement runs in the sidecar, on shadows that hold the rows it may meet. The rows
// that it changed or locked there are then locked in the proxy, the changes go to
// storage, and the foreign keys follow. If another transaction has changed one of those
// rows meanwhile, a READ COMMITTED statement starts again from a new snapshot.
package write

import (
	"context"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/foreign"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/splice"
	"blindrank/internal/trusted/txn"
)

// A Writer runs one session's writes.
type Writer struct {
	Keys *foreign.Enforcer
	tx   *txn.Tx
	// deferred is set once a check of the transaction's has waited.
	deferred bool
}

// New returns a session's Writer.
func New(tx *txn.Tx) *Writer { return &Writer{Keys: foreign.New(tx), tx: tx} }

// A Savepoint is a state of the transaction's writes.
type Savepoint struct {
	tx       txn.Savepoint
	deferral foreign.Deferral
}

// Savepoint returns the present state.
func (w *Writer) Savepoint() Savepoint { return Savepoint{w.tx.Savepoint(), w.Keys.Deferral} }

// RollbackTo undoes the writes and row locks since a savepoint, which stays.
func (w *Writer) RollbackTo(ctx context.Context, point Savepoint) {
	w.Keys.Deferral = point.deferral
	w.tx.RollbackTo(ctx, point.tx)
}

// Release forgets a savepoint, and those after it.
func (w *Writer) Release(point Savepoint) { w.tx.Release(point.tx) }

// SetConstraints follows a SET CONSTRAINTS that the sidecar has accepted.
func (w *Writer) SetConstraints(ctx context.Context, set *pg.ConstraintsSetStmt) error {
	return w.Keys.SetConstraints(ctx, set)
}

// CheckDeferred runs the checks that have waited for the commit.
func (w *Writer) CheckDeferred(ctx context.Context) error {
	return w.Keys.CheckDeferred(ctx, func(*schema.ForeignKey) bool { return true })
}

// End is called once the transaction has ended.
func (w *Writer) End() {
	w.Keys.Deferral = foreign.Deferral{}
	w.deferred = false
}

// Needed reports whether a statement changes or locks encrypted rows.
func Needed(b *query.Bound) bool { return shadowed(b) != nil }

// shadowed lists the relations whose encrypted rows a statement changes or locks.
func shadowed(b *query.Bound) (relations []int) {
	for i, t := range b.Tables {
		if t != nil && b.Relations[i].Shadowed() {
			relations = append(relations, i)
		}
	}
	return relations
}

// An Output takes a statement's rows, and can keep them back in case it runs again.
type Output interface {
	// Hold keeps back all rows until Release, and drops any held so far.
	Hold()
	Release()
	// Err reports that rows which were kept back have been lost.
	Err() error
}

// Run runs a statement for which it is Needed. It returns the read, for EXPLAIN.
func (w *Writer) Run(ctx context.Context, b *query.Bound, out Output, run splice.Runner) (read *fetch.Read, tag string, err error) {
	if err := checkSupported(b); err != nil {
		return nil, "", err
	}
	w.tx.PrepareLocks()
	for i, t := range b.Tables {
		if b.Relations[i].Written {
			if err := w.tx.ShareTypes(ctx, t); err != nil {
				return nil, "", err
			}
		}
	}
	defer w.freeScratch()
	if relations := shadowed(b); len(relations) == 1 && b.Relations[relations[0]].OnlyAppends() {
		read, tag, err = w.append(ctx, b, b.Tables[relations[0]], run)
	} else {
		s := &statement{Writer: w, bound: b, out: out, run: run, skips: map[int]int{}}
		err = s.runUntilSettled(ctx)
		read, tag = s.read, s.tag
	}
	return read, tag, shadow.DescribeDuplicate(ctx, w.tx, err)
}

// freeScratch empties the transaction's file after a statement, unless a check may yet need
// it. One that has been run may: a rollback to a savepoint makes it wait again.
func (w *Writer) freeScratch() {
	w.deferred = w.deferred || w.Keys.Deferral.Waiting()
	if !w.deferred {
		w.tx.Scratch.Close()
	}
}

// checkSupported refuses what would be lost when the shadows' savepoint is rolled back.
func checkSupported(b *query.Bound) error {
	lasting := b.Tree.GetCopyStmt().GetQuery() != nil || b.Tree.GetDeclareCursorStmt() != nil
	for i, relation := range b.Relations {
		lasting = lasting || relation.Written && b.Tables[i] == nil
	}
	if lasting {
		return sqlerr.Unsupported("Use a statement of its own.",
			"a statement that writes or locks an encrypted table cannot be a cursor or COPY TO, or write a temporary table")
	}
	return nil
}
