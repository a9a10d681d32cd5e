package engine

import (
	"context"

	"blindrank/internal/protocol/enginewire"
)

// readColumns sends a run's chunks without waiting for a full frame, so that the proxy can
// start on one run while the next crosses the link.
func (s *session) readColumns(ctx context.Context, r *enginewire.ColumnRead) error {
	const worthSending = 16 << 10
	var last enginewire.Handle
	return s.store.ReadColumns(ctx, *r, func(row enginewire.Row) error {
		if row.Run != last.Run && s.unsentBytes >= worthSending {
			if err := s.flushRows(); err != nil {
				return err
			}
		}
		last = row.Handle
		return s.sendRow(row)
	})
}
