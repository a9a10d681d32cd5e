-- What the proxy asks of a session. The functions live in pg_catalog, where \df
-- and pg_dump do not list them and no search_path can replace them. The proxy
-- refuses any statement that names one.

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
