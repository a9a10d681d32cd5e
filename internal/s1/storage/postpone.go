package storage

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5"
)

// Most of a small write's time goes on round trips to PostgreSQL. So the statements of requests
// that the proxy is sure of may wait, and share one.

// postponed is statements that have yet to be sent.
type postponed struct {
	batch
	ctx       context.Context // which no cancel of a later request ends
	gathering bool            // send is to add to them
}

// Postpone runs a request that is Append, Delete or Step, but lets its statements wait for the next
// LookUp or Flush. It calls done once they have succeeded. If they fail, the transaction is lost.
func (s *Session) Postpone(ctx context.Context, request, done func() error) error {
	s.later.ctx = ctx
	s.later.gathering = !s.store.citus.Load() // where a deletion may have to wait for a worker
	err := request()
	s.later.gathering = false
	if err != nil {
		return cmp.Or(s.Flush(), err) // the earlier requests are answered first
	}
	if s.later.Len() == 0 {
		return done()
	}
	last := s.later.QueuedQueries[s.later.Len()-1]
	check := last.Fn
	if check == nil {
		check = func(results pgx.BatchResults) error {
			_, err := results.Exec()
			return err
		}
	}
	last.Fn = func(results pgx.BatchResults) error {
		if err := check(results); err != nil {
			return err
		}
		return done()
	}
	return nil
}

// Flush sends the statements that Postpone has kept.
func (s *Session) Flush() error {
	if s.later.Len() == 0 {
		return nil
	}
	b := s.later.batch
	s.later.batch = batch{}
	return duplicate(s.tx.SendBatch(s.later.ctx, &b.Batch).Close())
}
