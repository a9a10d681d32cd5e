package storage

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// transactionWait is how long a transaction waits for another to free a connection.
const transactionWait = 2 * time.Second

// A Session is a series of requests, with at most one transaction at a time.
type Session struct {
	store *Store
	tx    *pgxpool.Conn
	later postponed

	lease  *pgx.Conn
	locked bool // by lease
}

// Session starts a session, which must be closed.
func (s *Store) Session() *Session { return &Session{store: s} }

// Close abandons any open transaction, and any lease.
func (s *Session) Close() {
	s.release()
	s.dropLease()
}

// InTransaction reports whether a transaction is open.
func (s *Session) InTransaction() bool { return s.tx != nil }

func (s *Session) acquire(ctx context.Context) (err error) {
	select {
	case s.store.transactions <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(transactionWait):
		return sqlerr.New(sqlerr.TooManyConnections, "Try again, or raise the engine's --storage-connections.",
			"the engine has %d transactions open already", cap(s.store.transactions))
	}
	if s.tx, err = s.store.pool.Acquire(ctx); err != nil {
		<-s.store.transactions
	}
	return err
}

func (s *Session) release() {
	if s.tx != nil {
		s.tx.Release() // the pool closes a connection that is in a transaction
		s.tx = nil
		s.later.batch = batch{}
		<-s.store.transactions
	}
}

// database is what a pool and a connection have in common.
type database interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	SendBatch(ctx context.Context, b *pgx.Batch) pgx.BatchResults
	CopyFrom(ctx context.Context, table pgx.Identifier, columns []string, rows pgx.CopyFromSource) (int64, error)
}

func (s *Session) db() database {
	if s.tx != nil {
		return s.tx
	}
	return s.store.pool
}

func (s *Session) exec(ctx context.Context, sql string, args ...any) error {
	_, err := s.db().Exec(ctx, sql, args...)
	return err
}

// Aside returns a session that is outside this one's transaction. It needs no closing.
func (s *Session) Aside() *Session { return s.store.Session() }

// Step takes a step of the transaction.
func (s *Session) Step(ctx context.Context, t *enginewire.Transaction) error {
	if t.Step == enginewire.Confirm {
		return cmp.Or(s.Flush(), s.confirm(ctx, t.Holder))
	}
	savepoint := " s" + strconv.Itoa(t.Depth)
	sql := [...]string{
		enginewire.Begin:               "BEGIN ISOLATION LEVEL READ COMMITTED",
		enginewire.BeginRepeatableRead: "BEGIN ISOLATION LEVEL REPEATABLE READ",
		enginewire.BeginSerializable:   "BEGIN ISOLATION LEVEL SERIALIZABLE",
		enginewire.Commit:              "COMMIT",
		enginewire.Rollback:            "ROLLBACK",
		enginewire.Savepoint:           "SAVEPOINT" + savepoint,
		enginewire.RollbackTo:          "ROLLBACK TO" + savepoint,
		enginewire.Release:             "RELEASE" + savepoint,
	}[t.Step]
	switch begins := t.Step <= enginewire.BeginSerializable; {
	case begins == s.InTransaction():
		return sqlerr.New(sqlerr.ProtocolViolation, "", "transaction step %d is out of order", t.Step)
	case begins:
		return s.begin(ctx, sql, t)
	}
	if t.Step == enginewire.Savepoint || t.Step == enginewire.Release {
		var b batch
		b.Queue(sql)
		return s.send(ctx, &b)
	}
	if err := s.Flush(); err != nil {
		s.release()
		return err
	}
	tag, err := s.tx.Exec(ctx, sql)
	if t.Step == enginewire.Commit || t.Step == enginewire.Rollback {
		s.release()
	}
	if err == nil && t.Step == enginewire.Commit && tag.String() != "COMMIT" {
		return sqlerr.New(sqlerr.InFailedTransaction, "Run the transaction again.", "the transaction had failed, and was rolled back")
	}
	return err
}

func (s *Session) begin(ctx context.Context, sql string, t *enginewire.Transaction) error {
	if err := s.acquire(ctx); err != nil {
		return err
	}
	var b batch
	b.Queue(sql)
	if t.Holder != (token.ID{}) {
		b.addFence(t.Holder, t.Name)
	}
	err := s.send(ctx, &b)
	if err != nil {
		s.release()
	}
	return err
}
