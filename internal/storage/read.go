package storage

import (
	"context"
	"encoding/binary"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/page"
	"blindrank/internal/s1"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
)

var errMissing = sqlerr.New(sqlerr.DataCorrupted, "Restore storage from a backup.", "a stored row or page is missing or cut short")

func uuids(ids []token.ID) []uuid {
	out := make([]uuid, len(ids))
	for i, id := range ids {
		out[i] = id
	}
	return out
}

// ListRuns returns the tables' runs, all from one snapshot. Runs never change,
// so the list fixes what the rest of a statement reads.
func (s *Session) ListRuns(ctx context.Context, tables s1.IDs) (s1.Headers, error) {
	rows, _ := s.db().Query(ctx, `SELECT table_id, id, size, sealed FROM blindrank.runs
		WHERE table_id = ANY ($1) ORDER BY table_id, serial`, uuids(tables))
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (h s1.Header, err error) {
		err = row.Scan((*uuid)(&h.Table), (*uuid)(&h.Run.ID), &h.Run.Rows, &h.Sealed)
		return h, err
	})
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

// Pages visits the page of that name in each of a table's runs.
func (s *Session) Pages(ctx context.Context, t *token.Table, name token.Page, visit func(run int, p page.Page)) error {
	runs := make([]uuid, len(t.Runs))
	for i, run := range t.Runs {
		runs[i] = run.ID
	}
	return s.each(ctx, func(values [][]byte) error {
		i := int(binary.BigEndian.Uint64(values[0])) - 1
		p := page.Page{Rows: t.Runs[i].Rows, Wide: name.Wide, Data: values[1]}
		if len(p.Data) != p.Size() {
			return errMissing
		}
		visit(i, p)
		return nil
	}, `SELECT n, (SELECT cells FROM `+pagesOf(t.ID)+` WHERE column_id = $1 AND run = wanted)
		FROM unnest($2::uuid[]) WITH ORDINALITY AS runs (wanted, n)`, uuid(name.ID), runs)
}

// Fetch visits the rows with the given handles, in that order.
func (s *Session) Fetch(ctx context.Context, table token.ID, handles []s1.Handle, visit func(s1.Row) error) error {
	runs, positions := make([]uuid, len(handles)), make([]int32, len(handles))
	for i, h := range handles {
		runs[i], positions[i] = h.Run, int32(h.Position)
	}
	return s.each(ctx, asRow(visit), `
		SELECT h.run, h.position, (SELECT sealed FROM `+rowsOf(table)+` r WHERE r.run = h.run AND r.position = h.position)
		FROM unnest($1::uuid[], $2::integer[]) AS h (run, position)`, runs, positions)
}

// ReadRuns visits every row of the given runs.
func (s *Session) ReadRuns(ctx context.Context, r *s1.Read, visit func(s1.Row) error) error {
	return s.each(ctx, asRow(visit), `
		SELECT r.* FROM unnest($1::uuid[]) AS runs (wanted),
		LATERAL (SELECT run, position, sealed FROM `+rowsOf(r.Table)+` WHERE run = wanted ORDER BY position) r`, uuids(r.Runs))
}

func asRow(visit func(s1.Row) error) func([][]byte) error {
	return func(values [][]byte) error {
		if values[2] == nil {
			return errMissing
		}
		handle := s1.Handle{Run: token.ID(values[0]), Position: int(binary.BigEndian.Uint32(values[1]))}
		return visit(s1.Row{Handle: handle, Sealed: values[2]})
	}
}
