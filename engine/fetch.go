package engine

import (
	"context"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/storage"
	"blindrank/internal/twoparty/pir"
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

// fetchPrivate answers a private fetch. The session's transaction sees its own new runs.
func (s *session) fetchPrivate(ctx context.Context, request *enginewire.PrivateFetch) (enginewire.Fetched, error) {
	release, err := s.cryptod.Hold()
	if err != nil {
		return enginewire.Fetched{}, err
	}
	defer release()
	return s.fetcher.Fetch(ctx, sealedRows{s.store}, request, s.sendRow)
}

// sealedRows presents a table's runs as an array, with an item for each lane. The pages
// of an index's piece are stored as rows are, and so it presents those too.
type sealedRows struct{ store *storage.Session }

// Read implements fetcher.Source.
func (r sealedRows) Read(ctx context.Context, array pir.Array, visit func(item []byte) error) error {
	read := enginewire.Read{Table: array.Owner}
	for _, part := range array.Parts {
		read.Runs = append(read.Runs, token.Run{ID: part.ID, Rows: part.Items})
	}
	parts, position := array.Parts, 0
	var item []byte
	return r.store.ReadRuns(ctx, &read, func(row enginewire.Row) error {
		if position == parts[0].Items && len(parts) > 1 {
			parts, position = parts[1:], 0
		}
		position++
		item = enginewire.AppendItem(item[:0], row, row.Run != parts[0].ID)
		return visit(item)
	})
}

// List implements fetcher.Source.
func (r sealedRows) List(ctx context.Context, table token.ID) (pir.Array, error) {
	headers, err := r.store.ListRuns(ctx, &enginewire.IDs{table})
	if err != nil && !sqlerr.Is(err, sqlerr.UndefinedTable) {
		return pir.Array{}, err
	}
	var runs []token.Run
	for _, header := range headers {
		if items := header.Run.Rows + header.IndexPages; items > 0 { // or it is a segment
			runs = append(runs, token.Run{ID: header.Run.ID, Rows: items})
		}
	}
	return enginewire.RowsOf(table, runs), nil
}
