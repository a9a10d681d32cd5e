package storage

import (
	"context"
	"encoding/binary"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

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
	return eachOf(rows, visit)
}

func eachOf(rows pgx.Rows, visit func(values [][]byte) error) error {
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
	return s.readBulk(ctx, func(from *Session) (int, error) {
		done, err := from.fetchSome(ctx, table, handles, visit)
		handles = handles[done:]
		return len(handles), err
	})
}

// fetchSome is Fetch up to the first row that is missing. It counts those that it has visited.
func (s *Session) fetchSome(ctx context.Context, table token.ID, handles []enginewire.Handle, visit func(enginewire.Row) error) (done int, err error) {
	if len(handles) == 0 {
		return 0, nil
	}
	next := func(sealed []byte) error {
		if len(sealed) == 0 {
			return errMissing
		}
		done++
		return visit(enginewire.Row{Handle: handles[done-1], Sealed: sealed})
	}
	const worthBlocks = 4 // rows to a span
	if spans, ends := spansOf(handles); len(handles) >= worthBlocks*len(spans) {
		from, arguments := spansAndBlocks(table, spans)
		err = s.each(ctx, func(values [][]byte) error {
			b, err := scanBlock(values)
			for end := ends[asIndex(values[5])]; err == nil && done < end && handles[done].Position < b.end(); {
				if handles[done].Run != b.run {
					return errMissing
				}
				err = next(b.row(handles[done].Position))
			}
			return err
		}, `SELECT `+blockColumns+`, s.n`+from+`ORDER BY s.n, b.position`, arguments...)
	} else {
		from, arguments := spansAndBlocks(table, singly(handles))
		err = s.each(ctx, func(values [][]byte) error {
			if asIndex(values[0]) != done {
				return errMissing
			}
			return next(values[1])
		}, `SELECT s.n, `+firstRow+from+`ORDER BY s.n`, arguments...)
	}
	if err == nil && done < len(handles) {
		err = errMissing
	}
	return done, err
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
