package proxy

import (
	"context"

	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/sidecar"
)

// B-trees are built from committed rows, so CREATE INDEX and REINDEX only note their
// tables, and the commit does the work.

// noteIndexed has some tables' B-trees brought up to date after the commit, or built afresh.
func (s *session) noteIndexed(ctx context.Context, tables []uint32, afresh bool) error {
	for _, oid := range tables {
		t, err := s.tx.LockTable(ctx, oid, sidecar.AccessShare)
		if err != nil {
			return err
		}
		snapshot := s.tx.Vault.Snapshot(t)
		if err := s.tx.Load(ctx, snapshot); err != nil {
			return err
		}
		if !btree.Due(snapshot) && (!afresh || len(snapshot.Pieces) == 0) {
			continue
		}
		if s.tx.Indexed == nil {
			s.tx.Indexed = map[uint32]bool{}
		}
		s.tx.Indexed[oid] = s.tx.Indexed[oid] || afresh
	}
	return nil
}

// noteReindexed is noteIndexed for a REINDEX of some tables, or else of the index that it names.
func (s *session) noteReindexed(ctx context.Context, tables []uint32) error {
	if len(tables) == 0 {
		_, table, err := s.tx.NamedIndex(ctx)
		if table == 0 {
			return err
		}
		tables = []uint32{table}
	}
	return s.noteIndexed(ctx, tables, true)
}

// buildIndexes follows a commit, which stands even if this fails. The compactor then tries, and reports why not.
func (s *session) buildIndexes(ctx context.Context, indexed map[uint32]bool) {
	for oid, afresh := range indexed {
		if s.tx.Compactor.Index(ctx, s.tx.Database, oid, afresh) != nil {
			s.tx.Compactor.Hasten(s.tx.Database, oid)
		}
	}
}
