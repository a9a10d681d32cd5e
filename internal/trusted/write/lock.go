package write

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/queue"
	"blindrank/internal/trusted/rowlock"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// A locker is a reference to a table under FOR UPDATE, or the like.
type locker struct {
	*shadow.Shadow
	relation int
	strength rowlock.Strength
	policy   pg.LockWaitPolicy
	hidden   int // rows that have been taken out of it, for SKIP LOCKED
}

var strengths = map[pg.LockClauseStrength]rowlock.Strength{
	pg.LockClauseStrength_LCS_FORKEYSHARE:    rowlock.KeyShare,
	pg.LockClauseStrength_LCS_FORSHARE:       rowlock.Share,
	pg.LockClauseStrength_LCS_FORNOKEYUPDATE: rowlock.NoKeyUpdate,
	pg.LockClauseStrength_LCS_FORUPDATE:      rowlock.Update,
}

func newLocker(tx *txn.Tx, b *query.Bound, relation int) *locker {
	clause := b.Relations[relation].Locking
	return &locker{
		Shadow:   shadow.ForLocking(tx, b.Tables[relation]),
		relation: relation, strength: strengths[clause.Strength], policy: clause.WaitPolicy,
	}
}

// lock takes the locks that a run took in the sidecar. If it has to skip a row it
// takes none, and the run must be repeated: settled is then false.
func (s *statement) lock(ctx context.Context, lockers ...*locker) (settled bool, err error) {
	before := s.tx.Locks().Savepoint()
	for _, l := range lockers {
		if l.policy == pg.LockWaitPolicy_LockWaitBlock {
			err = s.tx.LockAll(ctx, l.Table, l.Locked, l.strength)
		} else {
			err = l.Locked.Batches(func(rows []vault.Row) error { return s.tryLocks(l, rows) })
		}
		if errors.Is(err, errSkipped) {
			s.tx.Locks().RollbackTo(before)
			return false, s.hide(l)
		}
		if err != nil {
			return false, err
		}
	}
	return true, nil
}

var errSkipped = errors.New("a row is to be skipped")

// tryLocks locks some of a locker's rows without waiting.
func (s *statement) tryLocks(l *locker, rows []vault.Row) error {
	wanted := s.tx.Wanted(l.Table, rows, l.Locked.Len(), l.strength)
	if err := s.tx.CheckCurrent(l.Table, wanted); err != nil {
		return err
	}
	for _, w := range wanted {
		switch outcome := s.tx.Locks().TryRow(w.Row, w.Strength); {
		case outcome == rowlock.Locked:
		case s.skipsOver(l, outcome):
			return errSkipped
		case outcome == rowlock.Changed:
			return sqlerr.Concurrent()
		default:
			return sqlerr.New(sqlerr.LockNotAvailable, "", `could not obtain lock on row in relation "%s"`, l.Table.Name)
		}
	}
	return nil
}

// skipsOver reports whether a locker passes over a row that it could not lock. One that
// has changed since a READ COMMITTED statement began was locked during that statement.
func (s *statement) skipsOver(l *locker, outcome rowlock.Outcome) bool {
	return l.policy == pg.LockWaitPolicy_LockWaitSkip && (outcome == rowlock.Busy || outcome == rowlock.Changed && !s.tx.KeepsSnapshot)
}

// hide takes out of a locker all the rows that it would skip now.
func (s *statement) hide(l *locker) error {
	dropped, err := l.Drop(func(row vault.Row) bool {
		return s.skipsOver(l, s.tx.Locks().Probe(s.tx.Row(l.Table, row, 1), l.strength))
	})
	if err != nil {
		return err
	}
	l.hidden += dropped
	if l.hidden == 0 || s.read.Spares(l.relation, l.hidden) {
		return nil
	}
	s.skips[l.relation] = l.hidden
	return errTooFew
}

// runPick runs a queue's subquery alone, and leaves the statement only the rows that it locked.
func (s *statement) runPick(ctx context.Context, pick queue.Pick) error {
	l := s.lockers[slices.IndexFunc(s.lockers, func(l *locker) bool { return l.relation == pick.Source })]
	sql := pick.Select.Splice(map[int]string{0: l.SQL()})
	run := func() error {
		_, _, err := s.tx.Conn.RowsAs(ctx, s.bound.Reading, sql, s.bound.Params, pgproto3.BinaryFormat)
		return sqlerr.Unlocate(err)
	}
	for settled := false; !settled; {
		if err := s.hide(l); err != nil { // saves finding the locked rows one by one
			return err
		}
		err := shadow.Run(ctx, s.tx, []*shadow.Shadow{l.Shadow}, run)
		if err != nil {
			return err
		}
		if settled, err = s.lock(ctx, l); err != nil {
			return err
		}
	}
	l.Rows = l.Locked
	return s.target(l.Table).Add(vault.Stream{Rows: l.Locked.Len(), Each: func(visit vault.Visitor) error { return l.Locked.Each(visit) }})
}
