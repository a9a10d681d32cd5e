package storage

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

// repackBlocks is how many blocks a purge holds in memory.
const repackBlocks = 512

// lockBlocks waits for any other transaction that is rewriting a table's blocks. Readers
// and writers take no such lock: each of their statements sees the old blocks or the new.
func (s *Session) lockBlocks(ctx context.Context, table token.ID) error {
	return s.exec(ctx, `SELECT pg_advisory_xact_lock(hashtext('blindrank blocks'), hashtext($1))`, table.String())
}

// Purge removes a table's retired runs, and the deleted rows that only they held, in the
// open transaction. No transaction that began before they were retired may still read
// or delete rows.
func (s *Session) Purge(ctx context.Context, table *token.ID) error {
	if err := s.lockBlocks(ctx, *table); err != nil {
		return err
	}
	_, strays, err := s.listRuns(ctx, enginewire.IDs{*table}, nil)
	if err != nil {
		return err
	}
	handles := slices.SortedFunc(maps.Keys(strays), func(a, b enginewire.Handle) int {
		return cmp.Or(bytes.Compare(a.Run[:], b.Run[:]), a.Position-b.Position)
	})
	for left := handles; len(left) > 0; {
		done, err := s.removeRows(ctx, *table, left, strays)
		if err != nil {
			return err
		}
		left = left[done:]
	}

	runs, positions := columnsOf(handles)
	var b batch
	b.Queue(`DELETE FROM `+deadOf(*table)+` WHERE (run, position) IN (SELECT * FROM unnest($1::uuid[], $2::integer[]))`, runs, positions)
	b.Queue(`WITH gone AS (DELETE FROM blindrank.runs WHERE table_id = $1 AND retired RETURNING id, blocks, index_pages),
		pieces AS (DELETE FROM `+rowsOf(*table)+` WHERE run IN (SELECT id FROM gone WHERE index_pages > 0))
		DELETE FROM `+pagesOf(*table)+` WHERE run IN (SELECT unnest(id || blocks) FROM gone)`, uuid(*table))
	return s.send(ctx, &b)
}

// removeRows stores the blocks of the first of some sorted handles again, without their
// unwanted rows. It returns how many of the handles it has dealt with.
func (s *Session) removeRows(ctx context.Context, table token.ID, handles []enginewire.Handle, unwanted map[enginewire.Handle]bool) (done int, err error) {
	done = min(len(handles), repackBlocks)
	runs, positions := columnsOf(handles[:done])
	var kept packer
	err = s.each(ctx, func(values [][]byte) error {
		b, err := scanBlock(values)
		if err != nil {
			return err
		}
		kept.cut()
		for position := b.first; position < b.end(); position++ {
			h := enginewire.Handle{Run: b.run, Position: position}
			if row := b.row(position); row != nil && !unwanted[h] {
				kept.add(h, row)
			}
		}
		return nil
	}, `DELETE FROM `+rowsOf(table)+` b WHERE (run, position) IN (
			SELECT h.run, (SELECT position FROM `+rowsOf(table)+` WHERE run = h.run AND position <= h.position ORDER BY position DESC LIMIT 1)
			FROM unnest($1::uuid[], $2::integer[]) AS h (run, position))
		RETURNING `+blockColumns, runs, positions)
	if err != nil {
		return 0, err
	}
	b := s.newBatch()
	b.addBlocks(table, kept.blocks)
	return done, s.send(ctx, b)
}
