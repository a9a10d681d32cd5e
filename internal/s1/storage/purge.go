package storage

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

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

	var pieces, paged []uuid
	var id uuid
	var blocks []uuid
	var isPiece bool
	gone, _ := s.db().Query(ctx, `DELETE FROM blindrank.runs WHERE table_id = $1 AND retired RETURNING id, blocks, index_pages > 0`, uuid(*table))
	_, err = pgx.ForEachRow(gone, []any{&id, &blocks, &isPiece}, func() error {
		if isPiece {
			pieces = append(pieces, id)
		} else {
			paged = append(append(paged, id), blocks...)
		}
		return nil
	})
	if err != nil {
		return err
	}

	runs, positions := columnsOf(handles)
	var b batch
	b.Queue(`DELETE FROM `+deadOf(*table)+atHandles, runs, positions)
	b.Queue(`DELETE FROM `+rowsOf(*table)+` WHERE run = ANY ($1)`, pieces)
	b.Queue(`DELETE FROM `+pagesOf(*table)+` WHERE run = ANY ($1)`, paged)
	return s.send(ctx, &b)
}

// atHandles is a WHERE clause for what columnsOf returns.
const atHandles = ` WHERE (run, position) IN (SELECT * FROM unnest($1::uuid[], $2::integer[]))`

// removeRows stores the blocks of the first of some sorted handles again, without their
// unwanted rows. It returns how many of the handles it has dealt with.
func (s *Session) removeRows(ctx context.Context, table token.ID, handles []enginewire.Handle, unwanted map[enginewire.Handle]bool) (done int, err error) {
	done = min(len(handles), repackBlocks)
	var kept packer
	var old []enginewire.Handle
	from, arguments := spansAndBlocks(table, singly(handles[:done]))
	err = s.each(ctx, func(values [][]byte) error {
		b, err := scanBlock(values)
		if err != nil {
			return err
		}
		old = append(old, asHandle(values))
		kept.cut()
		for position := b.first; position < b.end(); position++ {
			h := enginewire.Handle{Run: b.run, Position: position}
			if row := b.row(position); row != nil && !unwanted[h] {
				kept.add(h, row)
			}
		}
		return nil
	}, `SELECT DISTINCT ON (b.run, b.position) `+blockColumns+from, arguments...)
	if err != nil {
		return 0, err
	}
	b := s.newBatch()
	b.removeBlocks(table, old)
	b.addBlocks(table, kept.blocks)
	return done, s.send(ctx, b)
}

// removeBlocks deletes the blocks that start at some handles. It fails if one has been stored
// again since it was read, as by a commit that a worker was late to finish.
func (b *batch) removeBlocks(table token.ID, firsts []enginewire.Handle) {
	runs, positions := columnsOf(firsts)
	b.Queue(`DELETE FROM `+rowsOf(table)+atHandles, runs, positions).Exec(affects(len(firsts)))
}
