package proxy

import (
	"cmp"
	"context"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// A transaction spans the sidecar and storage. Storage commits first, and
// decides. Where PostgreSQL would use an implicit transaction the proxy opens a
// block in the sidecar, and ends it at Sync.
type transaction struct {
	explicit   bool // the client began it
	snapshot   bool // it keeps one snapshot
	savepoints []savepoint
	defined    bool                       // it ran DDL
	sequences  bool                       // it may have moved a sequence
	reading    bool                       // it is registered with the compactor
	spooled    bool                       // it made a temporary spool
	lent       []string                   // spools that the session's admin connection made for it
	written    map[uint32]int             // how much each table needs compaction for it
	deleted    map[enginewire.Handle]bool // kept only if it keeps one snapshot
	deferral
}

type savepoint struct {
	name string
	deferral
}

// begin makes sure that the sidecar is in a transaction block.
func (s *session) begin() {
	if s.conn.Status == sidecar.Idle {
		s.conn.QueueSQL("BEGIN")
	}
}

func (s *session) Sync(ctx context.Context) error {
	if s.tx.explicit {
		return nil
	}
	if s.conn.Status == sidecar.Idle {
		s.client.EndTransaction()
		return nil
	}
	return s.commit(ctx, func(ctx context.Context) error { return s.conn.Exec(ctx, "COMMIT") })
}

func (s *session) Fail(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	if !s.tx.explicit {
		s.rollback(ctx)
		return
	}
	if len(s.tx.savepoints) == 0 {
		s.vault.Rollback(ctx) // nothing can revive it, so free its locks now
	}
	if s.conn.Status == sidecar.Active {
		// The error was the proxy's own. Any error fails the sidecar's block too.
		_ = s.conn.Exchange(ctx, nil, &pgproto3.Parse{Query: "fail"})
	}
}

func (s *session) rollback(ctx context.Context) {
	s.vault.Rollback(ctx)
	// Even ROLLBACK can meet a short statement_timeout.
	for s.conn.Status != sidecar.Idle && sqlerr.Is(s.conn.Exec(ctx, "ROLLBACK"), sqlerr.QueryCanceled) {
	}
	s.ended()
}

// ended resets the state after the sidecar's transaction has ended. AND CHAIN
// starts the next one at once.
func (s *session) ended() {
	s.release()
	s.tx = transaction{explicit: s.tx.explicit && s.conn.Status != sidecar.Idle}
	s.client.EndTransaction()
}

// release gives up what the transaction held outside the sidecar and storage.
func (s *session) release() {
	if s.dropLentSpools(); s.tx.reading {
		s.proxy.compactor.leave(s)
	}
	if s.tx.defined {
		s.proxy.catalog.EndChange()
	}
	if s.memo.unsettled {
		s.forget()
		s.memo.unsettled = false
	}
}

// commit commits storage, and then has finish commit the sidecar.
func (s *session) commit(ctx context.Context, finish func(context.Context) error) (err error) {
	if err = s.checkDeferred(ctx, func(*schema.ForeignKey) bool { return true }); err == nil && s.tx.sequences {
		err = s.catalog.SaveSequences(ctx, s.outside)
	}
	stored := s.vault.InTransaction()
	if stored {
		ctx = context.WithoutCancel(ctx)
	}
	if err == nil {
		err = s.vault.Commit(ctx)
	}
	if err == nil {
		s.proxy.compactor.note(s.database, s.tx.written)
		switch err = finish(ctx); {
		case err == nil || !stored:
		case sqlerr.Is(err, sqlerr.SerializationFailure) && !s.tx.defined:
			err = nil // over rows that only passed through the shadows: storage has decided
		default:
			err = sqlerr.New(sqlerr.ResolutionUnknown, "Do not repeat the changes to encrypted tables.",
				"storage has committed, but the rest of the transaction failed: %s", sqlerr.From(err).Message)
		}
	}
	if err == nil {
		s.ended()
		return nil
	}
	if s.tx.defined && sqlerr.Is(err, sqlerr.ResolutionUnknown) {
		s.proxy.stop(catalog.ErrDiverged) // while it has its locks, so that no session uses the old definitions
	}
	s.rollback(context.WithoutCancel(ctx))
	return err
}

// control runs BEGIN, COMMIT and their kin.
func (s *session) control(ctx context.Context, portal *pgwire.Portal, statement *pg.TransactionStmt) (tag string, err error) {
	run := func(ctx context.Context) (err error) {
		tag, err = s.passOn(ctx, portal)
		return err
	}
	switch kind := statement.Kind; kind {
	case pg.TransactionStmtKind_TRANS_STMT_BEGIN, pg.TransactionStmtKind_TRANS_STMT_START:
		if !s.tx.explicit {
			defer s.mute(sqlerr.ActiveTransaction)() // the block is the proxy's
		}
		err = run(ctx)
		s.tx.explicit = s.tx.explicit || err == nil
	case pg.TransactionStmtKind_TRANS_STMT_COMMIT, pg.TransactionStmtKind_TRANS_STMT_ROLLBACK:
		if kind == pg.TransactionStmtKind_TRANS_STMT_COMMIT && s.conn.Status == sidecar.Active {
			err = s.commit(ctx, run)
			tag = cmp.Or(tag, "COMMIT")
		} else if err = run(ctx); err == nil {
			s.vault.Rollback(ctx)
			s.ended()
		}
	case pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT, pg.TransactionStmtKind_TRANS_STMT_RELEASE,
		pg.TransactionStmtKind_TRANS_STMT_ROLLBACK_TO:
		if !s.tx.explicit {
			return "", sqlerr.New(sqlerr.NoActiveTransaction, "", "savepoints can only be used in transaction blocks")
		}
		if err = run(ctx); err == nil {
			s.mirrorSavepoint(ctx, statement)
		}
	default:
		err = sqlerr.Unsupported("Use COMMIT.", "two-phase commit is not supported")
	}
	return tag, err
}

func (s *session) mirrorSavepoint(ctx context.Context, statement *pg.TransactionStmt) {
	if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_SAVEPOINT {
		s.tx.savepoints = append(s.tx.savepoints, savepoint{statement.SavepointName, s.tx.deferral})
		s.vault.Savepoint()
		return
	}
	depth := len(s.tx.savepoints) // the sidecar has found the name: the latest counts
	for depth > 1 && s.tx.savepoints[depth-1].name != statement.SavepointName {
		depth--
	}
	if statement.Kind == pg.TransactionStmtKind_TRANS_STMT_RELEASE {
		s.tx.savepoints = s.tx.savepoints[:depth-1]
		s.vault.Release(ctx, depth)
	} else {
		s.tx.savepoints, s.tx.deferral = s.tx.savepoints[:depth], s.tx.savepoints[depth-1].deferral
		s.vault.RollbackTo(ctx, depth)
	}
}
