package storage

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/rs/zerolog"

	"blindrank/internal/protocol/token"
)

// This file spreads the bulk, where the database has the extension citus.
// docs/scaling.md says how to set that up.

// citusSettings override the usual ones on a server that has loaded Citus. It cannot plan
// without the parameters' values, and it gathers and sorts the workers' answers in memory.
// One connection to each worker is quicker than several that must first be opened.
const citusSettings = `SELECT set_config('plan_cache_mode', 'auto', false), set_config('work_mem', '64MB', false),
	set_config('citus.max_adaptive_executor_pool_size', '1', false)
	WHERE current_setting('citus.version', true) IS NOT NULL`

func (s *Session) ask(ctx context.Context, question string) (yes bool, err error) {
	rows, _ := s.db().Query(ctx, question)
	return pgx.CollectOneRow(rows, pgx.RowTo[bool])
}

func (s *Session) hasCitus(ctx context.Context) (bool, error) {
	return s.ask(ctx, `SELECT to_regclass('pg_catalog.pg_dist_node') IS NOT NULL`)
}

func (s *Session) hasWorkers(ctx context.Context) (bool, error) {
	citus, err := s.hasCitus(ctx)
	if !citus {
		return false, err
	}
	return s.ask(ctx, `SELECT EXISTS (SELECT FROM pg_dist_node WHERE groupid <> 0 AND shouldhaveshards AND isactive AND noderole = 'primary')`)
}

// distribute spreads the bulk of one table, whose rows are $1 and whose pages $2. It is not
// colocated with any other's, or no table could be created while Citus moves a shard.
const distribute = `SELECT create_distributed_table($1::text::regclass, 'run', colocate_with => 'none'),
	create_distributed_table($2::text::regclass, 'run', colocate_with => $1)`

// spreadNew spreads a new table's bulk, if there are workers.
func (s *Session) spreadNew(ctx context.Context, table token.ID) error {
	workers, err := s.hasWorkers(ctx)
	if !workers {
		return err
	}
	return s.exec(ctx, distribute, rowsOf(table), pagesOf(table))
}

// unspread selects the tables of rows that the coordinator has.
const unspread = tablesOfRows + ` AND oid NOT IN (SELECT logicalrelid FROM pg_dist_partition)`

// spreadOld moves the bulk that was stored before there were workers.
func (s *Store) spreadOld(ctx context.Context) error {
	workers, err := s.Session().hasWorkers(ctx)
	if !workers {
		return err
	}
	return s.convertEach(ctx, unspread, func(tx pgx.Tx, table token.ID) error {
		zerolog.Ctx(ctx).Info().Msg("moving a table to storage's workers")
		if _, err := tx.Exec(ctx, distribute, rowsOf(table), pagesOf(table)); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, `SELECT truncate_local_data_after_distributing_table(unnest($1::text[])::regclass)`, []string{rowsOf(table), pagesOf(table)})
		return err
	})
}

// onWorkers returns how many bytes of some relations the workers have. Citus cannot say so
// in a transaction that has written, so only what has been committed counts.
func (s *Session) onWorkers(ctx context.Context, relations []uint32) (bytes int64, err error) {
	err = s.store.pool.QueryRow(ctx, `SELECT coalesce(sum(citus_total_relation_size(logicalrelid)), 0)::bigint
		FROM pg_dist_partition WHERE logicalrelid::oid = ANY ($1)`, relations).Scan(&bytes)
	return bytes, err
}
