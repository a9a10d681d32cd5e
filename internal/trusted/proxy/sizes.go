package proxy

import (
	"context"

	"blindrank/internal/trusted/pgwire"
	"blindrank/internal/trusted/sizes"
)

// putSizes restates a portal that asks the catalogs for tables' row counts or sizes.
func (s *session) putSizes(ctx context.Context, portal *pgwire.Portal) error {
	request := sizes.Find(portal.Statement)
	if request == nil {
		return nil
	}
	s.tx.Begin()
	sql, err := request.Restate(ctx, s.tx)
	if err != nil {
		return err
	}
	var types []uint32
	for _, param := range portal.Params {
		types = append(types, param.Type)
	}
	// A GROUP BY that relies on pg_class's key no longer parses, and keeps the shadows' figures.
	if state, err := s.tx.Conn.TryParse(ctx, sql, types); err != nil || state != "" {
		return err
	}
	return restate(portal, sql)
}
