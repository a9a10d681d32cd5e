package storage

import (
	"context"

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
	var extents []extent
	for _, run := range part.Runs {
		for _, chunk := range part.Chunks {
			extents = append(extents, extent{run.ID, chunk, allBytes})
		}
	}
	return s.readExtents(ctx, part.Table, extents, func(i int, sealed []byte) error {
		return visit(enginewire.Row{Handle: enginewire.Handle{Run: extents[i].run, Position: i % len(part.Chunks)}, Sealed: sealed})
	})
}
