package storage

import (
	"context"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/protocol/enginewire"
)

// Measure returns the sizes of some tables. One that is not there has none.
func (s *Session) Measure(ctx context.Context, tables *enginewire.IDs) (enginewire.Sizes, error) {
	citus, err := s.hasCitus(ctx)
	if err != nil {
		return nil, err
	}
	rows, _ := s.db().Query(ctx, `SELECT bulk.bytes, keys.bytes, bulk.relations FROM unnest($1::uuid[]) AS wanted,
		LATERAL (SELECT `+totals("kind", "wanted")+` FROM unnest(ARRAY['rows', 'pages', 'dead']) AS kind) AS bulk,
		LATERAL (SELECT `+totals("'tags'", "id")+` FROM blindrank.unique_keys WHERE table_id = wanted) AS keys`, uuids(*tables))
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (size enginewire.Size, err error) {
		var relations []uint32
		if err := row.Scan(&size.Bulk, &size.Keys, &relations); err != nil || !citus {
			return size, err
		}
		spread, err := s.onWorkers(ctx, relations)
		size.Bulk += spread
		return size, err
	})
}

// totals adds up the sizes of the tables that relation names, given its arguments in SQL, and lists them.
func totals(kind, id string) string {
	oid := `to_regclass('blindrank.' || ` + kind + ` || '_' || replace(` + id + `::text, '-', ''))`
	return `coalesce(sum(pg_total_relation_size(` + oid + `)), 0)::bigint AS bytes, array_remove(array_agg(` + oid + `::oid), NULL) AS relations`
}
