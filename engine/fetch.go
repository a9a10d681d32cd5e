package engine

import (
	"context"

	"blindrank/internal/protocol/enginewire"
)

// fetchDirect sends the sealed rows in the lanes that the proxy names, table by table.
func (s *session) fetchDirect(ctx context.Context, request *enginewire.DirectFetch) error {
	for _, wanted := range *request {
		err := s.store.FetchLanes(ctx, wanted.Table, wanted.Runs, wanted.Lanes, s.sendRow)
		if err != nil {
			return err
		}
	}
	return nil
}
