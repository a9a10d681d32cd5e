package proxy

import (
	"context"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/write"
)

// Where PostgreSQL would use an implicit transaction the proxy opens a block in the
// sidecar, and ends it at Sync.

// A savepoint is what the proxy must restore when the sidecar goes back to one.
type savepoint struct {
	name      string
	writes    write.Savepoint
	recording recordingPoint
}

func (s *session) Sync(ctx context.Context) error {
	if s.tx.Explicit {
		return nil
	}
	if s.tx.Conn.Status == sidecar.Idle {
		s.client.EndTransaction()
		return nil
	}
	return s.commit(ctx, func(ctx context.Context) error { return s.tx.Conn.Exec(ctx, "COMMIT") })
}

func (s *session) Fail(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	if !s.tx.Explicit {
		s.rollback(ctx)
		return
	}
	// As in PostgreSQL, what the error has doomed gives up its locks at once.
	if len(s.savepoints) == 0 {
		s.tx.RollbackStorage(ctx)
	} else {
		s.rollbackTo(ctx, s.savepoints[len(s.savepoints)-1])
	}
	if s.tx.Conn.Status == sidecar.Active {
		// The error was the proxy's own. Any error fails the sidecar's block too.
		_ = s.tx.Conn.Exchange(ctx, nil, &pgproto3.Parse{Query: "fail"})
	}
}

func (s *session) rollback(ctx context.Context) {
	s.tx.RollbackStorage(ctx)
	for s.tx.Conn.Status != sidecar.Idle {
		// Even ROLLBACK can meet a short statement_timeout.
		if err := s.tx.Conn.Exec(ctx, "ROLLBACK"); !sqlerr.Is(err, sqlerr.QueryCanceled) {
			break
		}
	}
	s.ended()
}

// ended resets the state after the sidecar's transaction has ended.
func (s *session) ended() {
	chained := s.tx.Explicit && s.tx.Conn.Status != sidecar.Idle // AND CHAIN has begun the next
	s.tx.End()
	s.tx.Explicit = chained
	s.writer.End()
	s.savepoints = nil
	s.recordEnd()
	s.settle()
	s.client.EndTransaction()
}

// commit commits storage, and then has finish commit the sidecar.
func (s *session) commit(ctx context.Context, finish func(context.Context) error) error {
	err := s.writer.CheckDeferred(ctx)
	if err == nil {
		err = s.recordCommit(ctx, func() error { return s.commitBoth(ctx, finish) })
	}
	if err != nil {
		s.rollback(context.WithoutCancel(ctx))
		return err
	}
	indexed := s.tx.Indexed
	s.ended()
	s.buildIndexes(ctx, indexed)
	return nil
}

func (s *session) commitBoth(ctx context.Context, finish func(context.Context) error) error {
	if !s.tx.Vault.InTransaction() {
		if err := s.tx.Vault.Await(ctx); err != nil { // the marks of its sequences
			return err
		}
		s.tx.Vault.Rollback(ctx) // forgets its savepoints
		return finish(ctx)
	}
	ctx = context.WithoutCancel(ctx) // the two must not part
	if err := s.tx.CommitStorage(ctx, s.proxy.lifetime); err != nil {
		return err
	}
	err := finish(ctx)
	// A conflict over rows that only passed through the shadows is none: storage has decided.
	if err == nil || sqlerr.Is(err, sqlerr.SerializationFailure) && !s.tx.Defined {
		return nil
	}
	return sqlerr.New(sqlerr.ResolutionUnknown, "Do not repeat the changes to encrypted tables.",
		"storage has committed, but the rest of the transaction failed: %s", sqlerr.From(err).Message)
}

// control runs BEGIN, COMMIT and their kin.
func (s *session) control(ctx context.Context, portal *pgwire.Portal, statement *pg.TransactionStmt) (string, error) {
	switch statement.Kind {
	case pg.TransactionStmtKind_TRANS_STMT_BEGIN, pg.TransactionStmtKind_TRANS_STMT_START:
		return s.beginBlock(ctx, portal)
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT, pg.TransactionStmtKind_TRANS_STMT_ROLLBACK:
		return s.endBlock(ctx, portal, statement)
	case pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT, pg.TransactionStmtKind_TRANS_STMT_RELEASE,
		pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_TO:
		return s.controlSavepoint(ctx, portal, statement)
	}
	return "", sqlerr.Unsupported("Use COMMIT.", "two-phase commit is not supported")
}

func (s *session) beginBlock(ctx context.Context, portal *pgwire.Portal) (string, error) {
	if !s.tx.Explicit {
		defer s.mute(sqlerr.ActiveTransaction)() // any open block is the proxy's
	}
	tag, err := s.passOn(ctx, portal)
	if err == nil {
		s.tx.Explicit = true
	}
	return tag, err
}

func (s *session) endBlock(ctx context.Context, portal *pgwire.Portal, statement *pg.TransactionStmt) (string, error) {
	if statement.Chain && !s.tx.Explicit { // the sidecar would take the proxy's block for the client's
		command := "ROLLBACK"
		if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_COMMIT {
			command = "COMMIT"
		}
		return "", outsideBlock(command + " AND CHAIN")
	}
	if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_COMMIT && s.tx.Conn.Status == sidecar.Active {
		return "COMMIT", s.commit(ctx, func(ctx context.Context) error {
			_, err := s.passOn(ctx, portal)
			return err
		})
	}
	tag, err := s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	s.tx.RollbackStorage(ctx)
	s.ended()
	return tag, nil
}

func outsideBlock(command string) error {
	return sqlerr.New(sqlerr.NoActiveTransaction, "", "%s can only be used in transaction blocks", command)
}

var savepointCommands = map[pg.TransactionStmtKind]string{
	pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT:   "SAVEPOINT",
	pg.TransactionStmtKind_TRANS_STMT_RELEASE:     "RELEASE SAVEPOINT",
	pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_TO: "ROLLBACK TO SAVEPOINT",
}

func (s *session) controlSavepoint(ctx context.Context, portal *pgwire.Portal, statement *pg.TransactionStmt) (string, error) {
	if !s.tx.Explicit {
		return "", outsideBlock(savepointCommands[statement.Kind])
	}
	tag, err := s.passOn(ctx, portal)
	if err != nil {
		return "", err
	}
	if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT {
		s.savepoints = append(s.savepoints, s.savepoint(statement.SavepointName))
		return tag, nil
	}
	i := len(s.savepoints) - 1 // the sidecar has found the name: the latest counts
	for i > 0 && s.savepoints[i].name != statement.SavepointName {
		i--
	}
	if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_RELEASE {
		s.writer.Release(s.savepoints[i].writes)
		s.savepoints = s.savepoints[:i]
	} else {
		s.rollbackTo(ctx, s.savepoints[i])
		s.savepoints = s.savepoints[:i+1]
	}
	return tag, nil
}

func (s *session) savepoint(name string) savepoint {
	return savepoint{name: name, writes: s.writer.Savepoint(), recording: s.recordSavepoint()}
}

func (s *session) rollbackTo(ctx context.Context, point savepoint) {
	s.writer.RollbackTo(ctx, point.writes)
	s.recordRollbackTo(point.recording)
}
