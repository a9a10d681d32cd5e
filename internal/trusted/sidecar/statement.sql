-- What the proxy asks before it runs a statement. See helpers.sql for where these live.

-- A view's query, in a form that means the same under any settings.
CREATE FUNCTION pg_catalog.blindrank_view(view oid) RETURNS text LANGUAGE sql STABLE
SET search_path = pg_catalog SET DateStyle = ISO SET IntervalStyle = postgres SET extra_float_digits = 3 AS $$
  SELECT rtrim(pg_get_viewdef(view), ';')
$$;

-- The settings, relations and functions that decide how a statement runs. Names
-- resolve by the caller's search_path, so everything else here is qualified.
CREATE FUNCTION pg_catalog.blindrank_inspect(relations json, functions json) RETURNS json
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN pg_catalog.json_build_object(
    'Fallback', pg_catalog.current_setting('blindrank.fallback'),
    'Method', pg_catalog.current_setting('blindrank.method'),
    'BatchDepth', pg_catalog.current_setting('blindrank.batch_depth'),
    'MaxJoinRows', pg_catalog.current_setting('blindrank.max_join_rows'),
    'Timeout', pg_catalog.current_setting('statement_timeout'),
    'Isolation', pg_catalog.current_setting('transaction_isolation'),
    'ReadOnly', pg_catalog.current_setting('transaction_read_only') = 'on',
    'Role', current_user,
    'MayMakeTables', pg_catalog.has_database_privilege(pg_catalog.current_database(), 'TEMPORARY'),
    'Output', pg_catalog.concat_ws(' ', pg_catalog.current_setting('DateStyle'), pg_catalog.current_setting('IntervalStyle'),
      pg_catalog.current_setting('TimeZone'), pg_catalog.current_setting('extra_float_digits'),
      pg_catalog.current_setting('bytea_output'), pg_catalog.current_setting('lc_monetary')),
    'Relations', (
      SELECT pg_catalog.json_agg(pg_catalog.json_build_object(
        'OID', id::pg_catalog.oid::bigint,
        'Temporary', (SELECT relpersistence = 't' FROM pg_catalog.pg_class WHERE oid = id),
        'View', (SELECT pg_catalog.blindrank_view(oid) FROM pg_catalog.pg_class WHERE oid = id AND oid >= 16384 AND relkind = 'v'),
        'Lockable', pg_catalog.has_any_column_privilege(id, 'UPDATE'),
        'Readable', pg_catalog.has_table_privilege(id, 'SELECT')) ORDER BY n)
      FROM pg_catalog.json_array_elements_text(relations) WITH ORDINALITY AS r (name, n),
        pg_catalog.to_regclass(name) AS id),
    'Functions', (
      SELECT pg_catalog.json_object_agg(f, (
        SELECT pg_catalog.json_build_object('Aggregate', pg_catalog.bool_or(prokind <> 'f'),
          'Set', pg_catalog.bool_or(proretset), 'Volatile', pg_catalog.bool_or(provolatile = 'v'))
        FROM pg_catalog.pg_proc WHERE proname = f::pg_catalog.name))
      FROM pg_catalog.json_array_elements_text(functions) AS f));
END $$;
