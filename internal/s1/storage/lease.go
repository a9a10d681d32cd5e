package storage

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

var (
	errHeld    = sqlerr.New(sqlerr.ObjectInUse, "Stop it first.", "another proxy, or a rotation, is using this storage")
	errDeposed = sqlerr.New(sqlerr.ObjectInUse, "Connect to that one.", "another proxy has taken over this storage")
)

const leaseLock = `hashtext('blindrank holder')`

// addFence follows a BEGIN, and fails for any but the holder. Its lock keeps the holder
// from changing, and lets a backup through. It also waits for any other transaction of
// that name.
func (b *batch) addFence(holder token.ID, name int64) {
	b.Queue(`LOCK blindrank.holder IN ROW SHARE MODE`)
	b.Queue(`SELECT pg_advisory_xact_lock($1) FROM blindrank.holder WHERE id = $2`, name, uuid(holder)).Exec(func(tag pgconn.CommandTag) error {
		if tag.RowsAffected() == 0 {
			return errDeposed
		}
		return nil
	})
}

func (s *Session) confirm(ctx context.Context, holder token.ID) error {
	tag, err := s.db().Exec(ctx, `SELECT FROM blindrank.holder WHERE id = $1`, uuid(holder))
	if err == nil && tag.RowsAffected() == 0 {
		return errDeposed
	}
	return err
}

// Hold takes or keeps the lease on storage, with a connection that it keeps until Close.
func (s *Session) Hold(ctx context.Context, h *enginewire.Hold) (err error) {
	if h.Holder == (token.ID{}) {
		return s.probe(ctx)
	}
	defer func() {
		if err != nil {
			s.dropLease()
		}
	}()
	if s.lease == nil {
		s.lease, err = pgx.ConnectConfig(ctx, s.store.leaseConfig)
		if err != nil {
			return err
		}
	}
	var locked, holds bool
	err = s.lease.QueryRow(ctx, `SELECT $2 OR pg_try_advisory_lock(`+leaseLock+`), id = $1 FROM blindrank.holder`,
		uuid(h.Holder), s.locked).Scan(&locked, &holds)
	s.locked = locked
	switch {
	case err != nil || holds: // if it lacks the lock, its own last link still has it
		return err
	case !h.Take:
		return errDeposed
	case !locked:
		return errHeld
	}
	_, err = s.lease.Exec(ctx, `BEGIN; LOCK blindrank.holder IN EXCLUSIVE MODE; UPDATE blindrank.holder SET id = '`+h.Holder.String()+`'; COMMIT`)
	return err
}

func (s *Session) probe(ctx context.Context) error {
	var free bool
	err := s.store.pool.QueryRow(ctx, `SELECT pg_try_advisory_xact_lock(`+leaseLock+`)`).Scan(&free)
	if err == nil && !free {
		return errHeld
	}
	return err
}

func (s *Session) dropLease() {
	if s.lease != nil {
		_ = s.lease.Close(context.Background())
		s.lease = nil
		s.locked = false
	}
}
