package storage

import (
	"context"
	"encoding/binary"

	"blindrank/internal/protocol/enginewire"
)

// ReadColumns visits what a column read asks for. A row is valid only during its visit.
func (s *Session) ReadColumns(ctx context.Context, r enginewire.ColumnRead, visit func(enginewire.Row) error) error {
	for _, part := range r {
		var err error
		if len(part.Chunks) == 0 {
			err = s.ReadRuns(ctx, &part.Read, visit)
		} else {
			err = s.readChunks(ctx, part, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) readChunks(ctx context.Context, part enginewire.ColumnPart, visit func(enginewire.Row) error) error {
	runs := make([]uuid, len(part.Runs))
	for i, run := range part.Runs {
		runs[i] = run.ID
	}
	sent := 0
	return s.each(ctx, func(values [][]byte) error {
		if len(values[0]) == 0 {
			return errMissing
		}
		handle := enginewire.Handle{Run: part.Runs[sent/len(part.Chunks)].ID, Position: sent % len(part.Chunks)}
		sent++
		return visit(enginewire.Row{Handle: handle, Sealed: values[0]})
	}, `SELECT (SELECT cells FROM `+pagesOf(part.Table)+` WHERE run = wanted AND column_id = chunk)
		FROM (SELECT wanted, unnest($2::uuid[]) AS chunk FROM unnest($1::uuid[]) AS wanted) AS w`, runs, uuids(part.Chunks))
}

// Measure returns the sizes of some tables. One that is not there has none.
func (s *Session) Measure(ctx context.Context, tables *enginewire.IDs) (sizes enginewire.Sizes, err error) {
	err = s.each(ctx, func(values [][]byte) error {
		sizes = append(sizes, enginewire.Size{Bulk: int64(binary.BigEndian.Uint64(values[0])), Keys: int64(binary.BigEndian.Uint64(values[1]))})
		return nil
	}, `SELECT (SELECT `+totalSize("kind", "wanted")+` FROM unnest(ARRAY['rows', 'pages', 'dead']) AS kind),
			(SELECT `+totalSize("'tags'", "id")+` FROM blindrank.unique_keys WHERE table_id = wanted)
		FROM unnest($1::uuid[]) AS wanted`, uuids(*tables))
	return sizes, err
}

// totalSize adds up the sizes of the tables that relation names, given its arguments in SQL.
func totalSize(kind, id string) string {
	return `coalesce(sum(pg_total_relation_size(to_regclass('blindrank.' || ` + kind + ` || '_' || replace(` + id + `::text, '-', '')))), 0)::bigint`
}
