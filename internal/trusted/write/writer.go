package write

import (
	"context"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/protocol/enginewire"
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
	tx   *txn.Tx
	Keys *foreign.Enforcer
}

// New returns a session's Writer.
func New(tx *txn.Tx) *Writer {
	w := &Writer{tx: tx}
	w.Keys = foreign.New(tx, w.apply)
	return w
}

// Tx returns the transaction that the Writer works in.
func (w *Writer) Tx() *txn.Tx { return w.tx }

// A Savepoint is a state of the transaction's writes.
type Savepoint struct {
	depth    int
	deferred foreign.Deferral
}

// Savepoint returns the present state.
func (w *Writer) Savepoint() Savepoint { return Savepoint{w.tx.Vault.Savepoint(), w.Keys.Deferral} }

// RollbackTo undoes the writes since a savepoint, which stays.
func (w *Writer) RollbackTo(ctx context.Context, point Savepoint) {
	w.Keys.Deferral = point.deferred
	w.tx.Vault.RollbackTo(ctx, point.depth)
}

// Release forgets a savepoint, and those after it.
func (w *Writer) Release(ctx context.Context, point Savepoint) { w.tx.Vault.Release(ctx, point.depth) }

// SetConstraints follows a SET CONSTRAINTS that the sidecar has accepted.
func (w *Writer) SetConstraints(ctx context.Context, set *pg.ConstraintsSetStmt) error {
	return w.Keys.SetConstraints(ctx, set)
}

// CheckDeferred runs the checks that have waited for the commit.
func (w *Writer) CheckDeferred(ctx context.Context) error {
	return w.Keys.CheckDeferred(ctx, func(*schema.ForeignKey) bool { return true })
}

// End is called once the transaction has ended.
func (w *Writer) End() { w.Keys.Deferral = foreign.Deferral{} }

// Needed reports whether a statement changes or locks encrypted rows.
func Needed(b *query.Bound) bool { return shadowedIn(b) != nil }

func shadowedIn(b *query.Bound) (relations []int) {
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
}

// A job is one statement.
type job struct {
	*Writer
	bound   *query.Bound
	portal  Output
	shadows []*shadow.Shadow
	skipped map[enginewire.Handle]bool // rows that SKIP LOCKED has passed over
}

// Run runs a statement for which it is Needed.
func (w *Writer) Run(ctx context.Context, b *query.Bound, out Output, run splice.Runner) (*fetch.Read, string, error) {
	return (&job{Writer: w, bound: b, portal: out}).write(ctx, run)
}

func (w *job) shadow(t *schema.Table) *shadow.Shadow {
	for _, sh := range w.shadows {
		if sh.Table == t {
			return sh
		}
	}
	w.shadows = append(w.shadows, shadow.New(t))
	return w.shadows[len(w.shadows)-1]
}
