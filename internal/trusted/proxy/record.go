package proxy

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// This file has what a session tells the catalog, so that definitions and sequences
// are stored with the transactions that change them.

// recording is what a transaction may have done to sequences, and unseen.
type recording struct {
	moves bool // it may move one, or use a value that another transaction took
	holds bool // it has a cursor WITH HOLD, whose query runs on as it commits
	calls bool // it has called a user's function
	saved bool // it has stored their marks, and committed
}

// recordingPoint is the catalog's part of a savepoint.
type recordingPoint = catalog.Savepoint

var sequenceFunctions = []string{"nextval", "setval", "currval", "lastval"}

// recordStatement is called before each statement but for transaction control, and
// again once a data statement's views have been expanded.
func (s *session) recordStatement(class allow.Class, statement *query.Statement) {
	routine := class == allow.Routine || s.callsRoutine(statement)
	s.recording.calls = s.recording.calls || routine
	calls := routine || s.proxy.catalog.AnyStatementMovesSequences() ||
		slices.ContainsFunc(statement.Functions, func(name string) bool { return slices.Contains(sequenceFunctions, name) })
	writes := class == allow.Definition || class == allow.Data && statement.Writes()
	if calls || writes || statement.Tree.GetFetchStmt() != nil {
		s.recording.moves = true
	}
	if calls && statement.Tree.GetDeclareCursorStmt().GetOptions()&cursorHold != 0 {
		s.recording.holds = true
	}
}

// recordDefinition is called before each statement of transactional DDL.
func (s *session) recordDefinition() { s.tx.Catalog.BeginChange() }

// recordSavepoint is called at each savepoint, and recordRollbackTo on going back to it.
func (s *session) recordSavepoint() recordingPoint { return s.tx.Catalog.Savepoint() }

func (s *session) recordRollbackTo(point recordingPoint) { s.tx.Catalog.RollbackTo(point) }

// recordCommit stores what the transaction changed, and calls commit, which commits
// storage and then the sidecar.
func (s *session) recordCommit(ctx context.Context, commit func() error) error {
	if s.recording.moves {
		if err := s.tx.Catalog.SaveSequences(ctx, s.tx.Vault); err != nil {
			return err
		}
	}
	if err := s.recordUnseen(ctx); err != nil {
		return err
	}
	err := s.tx.Catalog.Commit(ctx, commit)
	if s.recording.holds && sqlerr.Is(err, sqlerr.FeatureNotSupported) && s.tx.Conn.Status == sidecar.Idle {
		_ = s.tx.Conn.Exec(ctx, "CLOSE ALL") // a cursor's function has caught a refusal, and its rows are wrong
	}
	if errors.Is(err, catalog.ErrDiverged) {
		s.proxy.stop(catalog.ErrDiverged) // while it has its locks, so that no session uses the old definitions
	}
	s.recording.saved = err == nil
	return err
}

// recordUnseen has the commit store the roles and owners that a function may have changed.
func (s *session) recordUnseen(ctx context.Context) error {
	if !s.recording.calls || s.tx.Defined {
		return nil
	}
	changed, err := s.watcher.ChangedUnseen(ctx)
	if changed {
		s.tx.Defined = true
		s.recordDefinition()
	}
	return err
}

// recordEnd is called once the transaction has ended, either way, or the session has.
func (s *session) recordEnd() {
	if s.tx.Catalog == nil { // the session never opened
		return
	}
	if s.recording.holds || s.recording.moves && !s.recording.saved {
		s.tx.Catalog.LeftSequences()
	}
	s.tx.Catalog.End()
	s.recording = recording{}
}

// A warner is a proxy that tells each new client what the catalog could not restore.
type warner struct{ *proxy }

func (w warner) Open(ctx context.Context, client *pgwire.Client, params map[string]string) (pgwire.Session, error) {
	opened, err := w.proxy.Open(ctx, client, params)
	if err != nil {
		return nil, err
	}
	for _, e := range opened.(*session).tx.Catalog.Warnings() {
		client.Send(&pgproto3.NoticeResponse{
			Severity: "WARNING", SeverityUnlocalized: "WARNING", Code: e.Code, Message: e.Message, Detail: e.Detail, Hint: e.Hint,
		})
	}
	return opened, nil
}

// defineDatabase runs CREATE or DROP DATABASE.
func (s *session) defineDatabase(ctx context.Context, portal *pgwire.Portal) (tag string, err error) {
	s.tx.Compactor.Yield()
	if s.tx.Conn.Status != sidecar.Idle {
		return s.passOn(ctx, portal) // for PostgreSQL's own refusal
	}
	err = s.tx.Catalog.DefineDatabase(ctx, portal.Statement, func() (err error) {
		tag, err = s.passOn(ctx, portal)
		return err
	})
	if errors.Is(err, catalog.ErrDiverged) {
		s.proxy.stop(catalog.ErrDiverged)
	}
	return tag, err
}
