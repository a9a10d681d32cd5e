package proxy

import (
	"context"
	"errors"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/allow"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/sidecar"
)

// This file has what a session tells the catalog, so that definitions and sequences
// are stored with the transactions that change them.

// recording is what the catalog needs to hear of a transaction.
type recording struct {
	defined   bool // it ran DDL
	sequences bool // it may have moved a sequence
}

// recordingPoint is the catalog's part of a savepoint.
type recordingPoint struct{}

// recordStatement is called before each statement but for transaction control, and
// again once a data statement's views have been expanded.
func (s *session) recordStatement(class allow.Class, statement *query.Statement) {
	calls := slices.Contains(statement.Functions, "nextval") || slices.Contains(statement.Functions, "setval")
	if class == allow.Data && (calls || statement.Writes()) {
		s.recording.sequences = true
	}
}

// recordDefinition is called before each statement of transactional DDL.
func (s *session) recordDefinition() {
	if !s.recording.defined {
		s.proxy.catalog.BeginChange()
	}
	s.recording = recording{defined: true, sequences: true}
}

// recordSavepoint is called at each savepoint, and recordRollbackTo on going back to it.
func (s *session) recordSavepoint() recordingPoint { return recordingPoint{} }

func (s *session) recordRollbackTo(recordingPoint) {}

// recordCommit stores what the transaction changed, and calls commit, which commits
// storage and then the sidecar.
func (s *session) recordCommit(ctx context.Context, commit func() error) error {
	if s.recording.sequences {
		if err := s.tx.Catalog.SaveSequences(ctx, s.tx.Outside); err != nil {
			return err
		}
	}
	err := commit()
	if s.recording.defined && sqlerr.Is(err, sqlerr.ResolutionUnknown) {
		s.proxy.stop(catalog.ErrDiverged) // while it has its locks, so that no session uses the old definitions
	}
	return err
}

// recordEnd is called once the transaction has ended, either way, or the session has.
func (s *session) recordEnd() {
	if s.recording.defined {
		s.proxy.catalog.EndChange()
	}
	s.recording = recording{}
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
