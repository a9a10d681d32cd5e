-- What package catalog asks of a session. See helpers.sql for where these live.

-- What a DDL statement's meaning depends on, besides its text.
CREATE FUNCTION pg_catalog.blindrank_context() RETURNS json LANGUAGE sql STABLE AS $$
  SELECT pg_catalog.json_build_object(
    'SessionUser', session_user,
    'Settings', (
      SELECT pg_catalog.json_agg(ARRAY[name, pg_catalog.current_setting(name)])
      FROM pg_catalog.unnest(ARRAY['role', 'search_path', 'DateStyle', 'IntervalStyle', 'TimeZone']) AS name),
    'Temporary', (
      SELECT pg_catalog.json_agg(name) FROM (
        SELECT relname FROM pg_catalog.pg_class WHERE relnamespace = pg_catalog.pg_my_temp_schema()
        UNION SELECT typname FROM pg_catalog.pg_type WHERE typnamespace = pg_catalog.pg_my_temp_schema()
        UNION SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = pg_catalog.pg_my_temp_schema()
        UNION SELECT 'pg_temp') AS t (name)))
$$;

-- The relations that this transaction may have created or dropped: those that it
-- has locked exclusively. pg_table_is_visible sees past the snapshot, and gives
-- NULL only for a relation that is gone.
CREATE FUNCTION pg_catalog.blindrank_changed() RETURNS json LANGUAGE sql
SET search_path = pg_catalog, pg_temp AS $$
  SELECT json_agg(json_build_object(
    'OID', relation::bigint, 'Gone', pg_table_is_visible(relation) IS NULL, 'Kind', relkind,
    'Temporary', relpersistence = 't', 'Triggers', relhastriggers, 'Schema', nspname, 'Name', relname) ORDER BY relation)
  FROM pg_locks
  LEFT JOIN pg_class c ON c.oid = relation
  LEFT JOIN pg_namespace n ON n.oid = relnamespace
  WHERE pid = pg_backend_pid() AND locktype = 'relation' AND mode = 'AccessExclusiveLock'
$$;

-- The state of each sequence that this transaction has used. The caller needs no
-- right to it: an identity column's sequence grants none.
CREATE FUNCTION pg_catalog.blindrank_sequences() RETURNS json LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  used oid;
  state json;
  states json[] := '{}';
BEGIN
  FOR used IN SELECT DISTINCT relation FROM pg_locks JOIN pg_class c ON c.oid = relation
    WHERE pid = pg_backend_pid() AND mode <> 'AccessShareLock' AND relkind = 'S' AND relpersistence <> 't'
  LOOP
    EXECUTE format('SELECT json_build_object(''OID'', $1::bigint, ''Last'', last_value, ''Called'', is_called) FROM %s',
      used::regclass) INTO state USING used;
    states := states || state;
  END LOOP;
  RETURN to_json(states);
END $$;
