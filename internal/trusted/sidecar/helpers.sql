-- What the proxy asks of a session. The functions live in pg_catalog, where \df
-- and pg_dump do not list them and no search_path can replace them. The proxy
-- refuses any statement that names one that is SECURITY DEFINER.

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

-- A shadow's definition, and whatever in it the proxy could not honour.
CREATE FUNCTION pg_catalog.blindrank_describe(shadow oid) RETURNS json LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  WITH RECURSIVE columns AS (
    SELECT * FROM pg_attribute WHERE attrelid = shadow AND attnum > 0 AND NOT attisdropped
  ), indexes AS (
    SELECT i.*, relname AS name, (indkey::int2[])[0:indnkeyatts - 1] AS keys
    FROM pg_index i JOIN pg_class ON oid = indexrelid WHERE indrelid = shadow
  ), bases (attnum, type, modifier) AS (
    SELECT attnum, atttypid, atttypmod FROM columns
    UNION SELECT attnum, typbasetype, greatest(modifier, typtypmod) FROM bases JOIN pg_type ON oid = type WHERE typtype = 'd'
  ), parts (type) AS (
    SELECT atttypid FROM columns
    UNION SELECT part FROM parts JOIN pg_type t ON t.oid = type, LATERAL (
      VALUES (typbasetype), (typelem)
      UNION SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0) AS p (part)
  )
  SELECT json_build_object(
    'OID', shadow::bigint, 'Schema', nspname, 'Name', relname, 'RowType', reltype::bigint,
    'ArrayType', (SELECT typarray::bigint FROM pg_type WHERE oid = reltype),
    'Columns', (
      SELECT json_agg(json_build_object(
        'Number', attnum, 'Name', attname, 'Type', atttypid::bigint, 'BaseType', t.oid::bigint,
        'Modifier', modifier, 'Collation', nullif(attcollation, 0)::regcollation,
        'TypeName', format_type(atttypid, atttypmod), 'Size', attlen, 'NotNull', attnotnull,
        'Generated', attgenerated <> '', 'Enum', typtype = 'e',
        'LooseCollation', (SELECT NOT collisdeterministic FROM pg_collation WHERE oid = attcollation)) ORDER BY attnum)
      FROM columns JOIN bases USING (attnum) JOIN pg_type t ON t.oid = type AND typtype <> 'd'),
    'UniqueKeys', (
      SELECT json_agg(json_build_object(
        'Name', name, 'Primary', indisprimary, 'Columns', keys, 'NullsNotDistinct', indnullsnotdistinct) ORDER BY indexrelid)
      FROM indexes WHERE indisunique),
    'Indexes', (
      SELECT json_agg(json_build_object('OID', indexrelid::bigint, 'Name', name, 'Columns', keys) ORDER BY indexrelid)
      FROM indexes WHERE NOT indisunique),
    'ForeignKeys', (
      SELECT json_agg(json_build_object(
        'Name', conname, 'Child', conrelid::bigint, 'Parent', confrelid::bigint,
        'ParentColumns', keys, 'ChildColumns', ARRAY(SELECT conkey[array_position(confkey, key)] FROM unnest(keys) AS key),
        'OnDelete', confdeltype, 'OnUpdate', confupdtype, 'Cleared', coalesce(confdelsetcols, conkey),
        'MatchFull', confmatchtype = 'f', 'Deferrable', condeferrable, 'Deferred', condeferred) ORDER BY k.oid)
      FROM pg_constraint k JOIN pg_index ON indexrelid = conindid, LATERAL (SELECT (indkey::int2[])[0:indnkeyatts - 1]) AS i (keys)
      WHERE contype = 'f' AND shadow IN (conrelid, confrelid)),
    'Obstacle', (
      SELECT obstacle FROM (
        SELECT 'an exclusion constraint' FROM indexes WHERE indisexclusion
        UNION ALL SELECT 'a deferrable unique constraint' FROM indexes WHERE NOT indimmediate
        UNION ALL SELECT 'a unique index with an expression, a WHERE clause or a loose collation' FROM indexes
        WHERE indisunique AND (indexprs IS NOT NULL OR indpred IS NOT NULL
          OR EXISTS (SELECT FROM pg_collation WHERE oid = ANY (indcollation) AND NOT collisdeterministic))
        UNION ALL SELECT 'a NOT VALID check' FROM pg_constraint WHERE conrelid = shadow AND contype <> 'f' AND NOT convalidated
        UNION ALL SELECT 'a virtual generated column' FROM columns WHERE attgenerated = 'v'
        -- These hold OIDs, which change when the sidecar is rebuilt, or have no binary form.
        UNION ALL SELECT 'a column of type ' || format_type(type, NULL) FROM parts JOIN pg_type ON oid = type
        WHERE typsend = 0 OR typnamespace = 'pg_catalog'::regnamespace AND typname ~ '^reg(?!config|dictionary)'
      ) AS o (obstacle) LIMIT 1))
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = shadow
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

-- Puts stored rows into their shadow, and returns where each went.
CREATE FUNCTION pg_catalog.blindrank_load(shadow regclass, rows anyarray) RETURNS SETOF tid LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  columns text := (SELECT string_agg(quote_ident(attname), ', ') FROM pg_attribute
    WHERE attrelid = shadow AND attnum > 0 AND NOT attisdropped AND attgenerated = '');
BEGIN
  RETURN QUERY EXECUTE format('INSERT INTO %s %s OVERRIDING SYSTEM VALUE SELECT %s FROM unnest($1) RETURNING ctid',
    shadow, '(' || columns || ')', columns) USING rows;
END $$;

-- For a role that may write a table but not read it: the rows of the shadow of
-- that type that were not loaded, and what became of those that were.
CREATE FUNCTION pg_catalog.blindrank_added(shadow anyelement, loaded tid[]) RETURNS TABLE (place tid, content anyelement)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY EXECUTE format('SELECT ctid, ROW(s.*)::%s FROM %s s WHERE ctid <> ALL ($1)',
    pg_typeof(shadow), (SELECT typrelid::regclass FROM pg_type WHERE oid = pg_typeof(shadow))) USING loaded;
END $$;

CREATE FUNCTION pg_catalog.blindrank_fates(query text, loaded tid[], shadow text) RETURNS TABLE (n bigint, successor tid, locker xid)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY EXECUTE query USING loaded, shadow;
END $$;

-- A foreign key's action, which needs no right to the table that refers.
CREATE FUNCTION pg_catalog.blindrank_act(action text, before anyarray, after anyarray) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE action USING before, after;
END $$;

CREATE FUNCTION pg_catalog.blindrank_empty(shadow regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('DELETE FROM %s', shadow);
END $$;

CREATE FUNCTION pg_catalog.blindrank_lock(shadow regclass, mode text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('LOCK %s IN %s MODE', shadow, mode);
END $$;

-- These evaluate a user's checks and defaults, which must not run as a superuser.
ALTER FUNCTION pg_catalog.blindrank_load OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_added OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_fates OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_act OWNER TO blindrank_shadows;
