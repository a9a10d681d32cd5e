-- Statistics of spools. See helpers.sql for where these live.

-- ANALYZE samples at random, and a plan that varied would let ties fall differently from one
-- page of rows to the next. So a large spool gets the statistics of a fixed sample, with the
-- proxy's own estimate of each column's distinct values.
CREATE FUNCTION pg_catalog.blindrank_analyze(spool regclass, percent real, distincts real[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET default_statistics_target = 30 AS $$
BEGIN
  IF percent >= 100 THEN
    EXECUTE format('ANALYZE %s', spool);
    RETURN;
  END IF;
  EXECUTE format('CREATE TEMP TABLE blindrank_spool_sample AS SELECT * FROM %s TABLESAMPLE SYSTEM (%s) REPEATABLE (0) LIMIT 9000', spool, percent);
  ANALYZE pg_temp.blindrank_spool_sample;
  UPDATE pg_statistic SET starelid = spool, stadistinct = distincts[staattnum] WHERE starelid = to_regclass('pg_temp.blindrank_spool_sample');
  DROP TABLE pg_temp.blindrank_spool_sample;
END $$;

-- A spool may have rows that its role can read only through a view, so pg_stats leaves it out.
DO $$
BEGIN
  EXECUTE format('CREATE OR REPLACE VIEW pg_catalog.pg_stats WITH (security_barrier) AS SELECT * FROM (%s) AS s WHERE NOT starts_with(tablename, %L)',
    rtrim(pg_get_viewdef('pg_catalog.pg_stats'), ';'), 'blindrank_spool_');
END $$;
