package engine

import (
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/pir"
)

// foreseeFetch starts to fill the caches with a token's tables, while it is being run.
// A token may name blocks of sorted lists, but the caches take a table's runs.
func (s *session) foreseeFetch(t *token.Token) {
	for _, table := range t.Tables {
		for _, run := range table.Runs {
			s.fetcher.Foresee(table.ID, pir.Part{ID: run.ID, Items: run.Rows + run.Unread})
		}
	}
}

// A write is what a transaction has done to a table.
type write struct {
	rows     int  // that it stored in new runs
	replaced bool // it retired runs, or dropped the table
}

func (s *session) appendRun(ctx context.Context, run *enginewire.Run) error {
	s.wrote(run.Table, write{rows: run.Run.Rows})
	return s.store.Append(ctx, run)
}

func (s *session) merge(ctx context.Context, m *enginewire.Merge) error {
	s.wrote(m.Table, write{rows: m.Run.Rows, replaced: true})
	return s.store.Merge(ctx, m)
}

func (s *session) putSegment(ctx context.Context, segment *enginewire.Segment) error {
	const rowsToAPage = 32 // in bytes, roughly
	s.wrote(segment.Table, write{rows: rowsToAPage * segment.IndexPages})
	return s.store.PutSegment(ctx, segment)
}

func (s *session) dropTable(ctx context.Context, table *token.ID) error {
	s.wrote(*table, write{replaced: true})
	return s.store.DropTable(ctx, table)
}

// wrote notes a write, for the caches.
func (s *session) wrote(table token.ID, w write) {
	before := s.written[table]
	s.written[table] = write{before.rows + w.rows, before.replaced || w.replaced}
}

// reportWrites tells the caches of the writes, once their transaction has ended. They
// read only what is committed, so it does not matter how it ended.
func (s *session) reportWrites() {
	if s.store.InTransaction() {
		return
	}
	for table, w := range s.written {
		s.fetcher.Wrote(table, w.rows, w.replaced)
	}
	clear(s.written)
}
