package storage

import (
	"context"
	"encoding/binary"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

var errMissing = sqlerr.New(sqlerr.DataCorrupted, "Restore storage from a backup.", "a stored row or page is missing or cut short")

func uuids(ids []token.ID) []uuid {
	out := make([]uuid, len(ids))
	for i, id := range ids {
		out[i] = id
	}
	return out
}

// each visits a query's rows as binary values, which the next row overwrites.
func (s *Session) each(ctx context.Context, visit func(values [][]byte) error, sql string, args ...any) error {
	rows, _ := s.db().Query(ctx, sql, append([]any{pgx.QueryResultFormats{pgx.BinaryFormatCode}}, args...)...)
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows.RawValues()); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Fetch visits the rows with the given handles, in that order. A row is valid only
// during its visit.
func (s *Session) Fetch(ctx context.Context, table token.ID, handles []enginewire.Handle, visit func(enginewire.Row) error) error {
	const worthBlocks = 4 // rows to a span
	spans, ends := spansOf(handles)
	if len(handles) < worthBlocks*len(spans) {
		runs, positions := columnsOf(handles)
		return s.each(ctx, asRow(visit), `SELECT h.run, h.position, `+rowAt(table, "h")+`
			FROM unnest($1::uuid[], $2::integer[]) AS h (run, position)`, runs, positions)
	}

	next := 0
	runs, firsts, lasts := spanArguments(spans)
	err := s.each(ctx, func(values [][]byte) error {
		b, err := scanBlock(values)
		if err != nil {
			return err
		}
		spanEnd, blockEnd := ends[binary.BigEndian.Uint64(values[5])-1], b.end()
		for ; next < spanEnd && handles[next].Position < blockEnd; next++ {
			row := enginewire.Row{Handle: handles[next], Sealed: b.row(handles[next].Position)}
			if row.Run != b.run || row.Sealed == nil {
				return errMissing
			}
			if err := visit(row); err != nil {
				return err
			}
		}
		return nil
	}, blocksIn(table), runs, firsts, lasts)
	if err == nil && next < len(handles) {
		return errMissing
	}
	return err
}

// LookUp visits the rows that have some tags.
func (s *Session) LookUp(ctx context.Context, k *enginewire.Keys, visit func(enginewire.Row) error) error {
	return s.each(ctx, asRow(visit), `
		SELECT t.run, t.position, `+rowAt(k.Table, "t")+`
		FROM `+tagsOf(k.Key)+` t WHERE tag = ANY ($1)`, uuids(k.Tags.Tags))
}

func asRow(visit func(enginewire.Row) error) func([][]byte) error {
	return func(values [][]byte) error {
		if len(values[2]) == 0 {
			return errMissing
		}
		return visit(enginewire.Row{Handle: asHandle(values), Sealed: values[2]})
	}
}

// asHandle reads the binary values of a run and a position.
func asHandle(values [][]byte) enginewire.Handle {
	return enginewire.Handle{Run: token.ID(values[0]), Position: int(binary.BigEndian.Uint32(values[1]))}
}

func columnsOf(handles []enginewire.Handle) (runs []uuid, positions []int32) {
	runs, positions = make([]uuid, len(handles)), make([]int32, len(handles))
	for i, h := range handles {
		runs[i], positions[i] = h.Run, int32(h.Position)
	}
	return runs, positions
}

// FindKeys returns those of some tags that exist.
func (s *Session) FindKeys(ctx context.Context, k *enginewire.Keys) (found enginewire.IDs, err error) {
	collect := func(values [][]byte) error {
		found = append(found, token.ID(values[0]))
		return nil
	}
	if k.All {
		var after uuid // no tag is zero, but for a chance of 2⁻¹²⁸
		if len(k.Tags.Tags) > 0 {
			after = k.Tags.Tags[0]
		}
		err = s.each(ctx, collect, `SELECT tag FROM `+tagsOf(k.Key)+` WHERE tag > $1 ORDER BY tag LIMIT $2`, after, enginewire.KeysPage)
	} else {
		err = s.each(ctx, collect, `SELECT tag FROM `+tagsOf(k.Key)+` WHERE tag = ANY ($1)`, uuids(k.Tags.Tags))
	}
	return found, err
}
