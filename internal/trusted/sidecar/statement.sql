-- What the proxy asks before it runs a statement. See helpers.sql for where these live.

-- A view's query. Its names are qualified unless they are pg_catalog's, and its dates,
-- times and floats read the same under any settings.
CREATE FUNCTION pg_catalog.blindrank_view(view oid) RETURNS text LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET DateStyle = ISO SET IntervalStyle = postgres SET extra_float_digits = 3
SET standard_conforming_strings = on AS $$
DECLARE
  definition text := rtrim(pg_get_viewdef(view), ';');
  string constant text := $re$'(?:[^']|'')*'$re$;
  identifier constant text := '"(?:[^"]|"")*"';
  type_name constant text := '(?:[a-z0-9_ .]|' || identifier || ')+';
BEGIN
  IF strpos(definition, ' CYCLE ') = 0 THEN
    RETURN definition;
  END IF;
  -- CYCLE's values are printed as 'y'::text, where the grammar takes only text 'y'.
  -- The first group matches other strings and quoted names, to leave them as they are.
  RETURN regexp_replace(definition,
    format('(%1$s|%2$s)|\m(TO |DEFAULT )(?:(NULL)::%3$s|(%1$s)::(%3$s))( )(?=DEFAULT |USING )', string, identifier, type_name),
    '\1\2\3\5\6\4\6', 'g');
END $$;

-- What a view's text does not say: see sidecar.ViewFacts. path is the session's.
CREATE FUNCTION pg_catalog.blindrank_view_facts(view oid, path name[]) RETURNS json LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET standard_conforming_strings = on SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  -- In a stored query, text's = between two values that were cast to text unasked.
  -- The groups are their types, which are not built in and so have long OIDs.
  as_text constant text := ':opno 98 [^{}]*'
    '\{RELABELTYPE :arg \{[^{}]* :\w*type(?:Id)? (\d{5,}) [^{}]*\}[^{}]* :relabelformat 2 [^{}]*\} '
    '\{RELABELTYPE :arg \{(?![^{}]*\}[^{}]* :relabelformat 1)[^{}]* :\w*type(?:Id)? (\d{5,}) ';
BEGIN
  RETURN (
    WITH RECURSIVE own_equality (type, schema) AS (
      SELECT oprleft, oprnamespace FROM pg_operator WHERE oid >= 16384 AND oprname = '='
      UNION SELECT oid, schema FROM own_equality JOIN pg_type ON typbasetype = type
    ), needed AS (
      SELECT DISTINCT oprnamespace AS schema FROM pg_rewrite r
      JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_operator'::regclass
      JOIN pg_operator o ON o.oid = refobjid
      WHERE ev_class = view AND oprname IN ('=', '<>', '<', '<=', '>', '>=')
    )
    SELECT json_build_object(
      'RowType', view::regclass,
      'Columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = view AND attnum > 0 ORDER BY attnum),
      'Replaced', r.xmax <> 0 AND pg_xact_status(r.xmax::text::xid8) IS DISTINCT FROM 'aborted',
      'Path', path,
      'Needed', ARRAY(SELECT nspname FROM needed JOIN pg_namespace ON oid = schema),
      'Unusable', EXISTS (SELECT FROM needed WHERE NOT has_schema_privilege(schema, 'USAGE')),
      'Avoided', CASE WHEN EXISTS (SELECT FROM own_equality) THEN ARRAY(
        SELECT nspname FROM regexp_matches(ev_action::text, as_text, 'g') AS types
        JOIN own_equality a ON a.type = types[1]::oid JOIN own_equality b ON b.type = types[2]::oid
        JOIN pg_namespace ON oid = a.schema) END,
      'TypeHidden', path[1] <> 'pg_catalog' AND EXISTS (
        SELECT FROM pg_type theirs JOIN pg_namespace n ON n.oid = theirs.typnamespace
        JOIN pg_type ours ON ours.typname = theirs.typname AND ours.typnamespace = 'pg_catalog'::regnamespace
        WHERE theirs.oid >= 16384 AND array_position(path, nspname) < array_position(path, 'pg_catalog')),
      'ArrayNulls', current_setting('array_nulls')::boolean,
      'XMLContent', current_setting('xmloption') = 'content')
    FROM pg_rewrite r WHERE ev_class = view);
END $$;

-- Reads a query under a search_path and default settings. Those end with the call, so
-- the query then runs under the session's.
CREATE FUNCTION pg_catalog.blindrank_open(path text, query text) RETURNS refcursor LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET array_nulls = on SET xmloption = content AS $$
DECLARE
  opened refcursor;
BEGIN
  PERFORM set_config('search_path', path || ', pg_temp', true);
  OPEN opened NO SCROLL FOR EXECUTE query;
  RETURN opened;
END $$;

-- The functions below run under the caller's search_path, so their names are qualified.

-- The rows of a query that blindrank_open reads, as values of a row type.
CREATE FUNCTION pg_catalog.blindrank_rows(row_type anyelement, path text, query text) RETURNS SETOF anyelement
LANGUAGE plpgsql STABLE AS $$
DECLARE
  opened pg_catalog.refcursor := pg_catalog.blindrank_open(path, query);
  fetched pg_catalog.record;
BEGIN
  LOOP
    FETCH opened INTO fetched;
    EXIT WHEN NOT FOUND;
    RETURN NEXT fetched;
  END LOOP;
  CLOSE opened;
END $$;

-- Every setting that an inspection depends on, or the meaning of a statement's text.
CREATE FUNCTION pg_catalog.blindrank_settings() RETURNS json LANGUAGE sql STABLE
RETURN json_build_object(
  'Fallback', current_setting('blindrank.fallback'),
  'Method', current_setting('blindrank.method'),
  'BatchDepth', current_setting('blindrank.batch_depth'),
  'MaxJoinRows', current_setting('blindrank.max_join_rows'),
  'Fetch', current_setting('blindrank.fetch'),
  'Lookup', current_setting('blindrank.lookup'),
  'ClientBudget', current_setting('blindrank.client_budget'),
  'Progress', current_setting('blindrank.progress'),
  'Timeout', current_setting('statement_timeout'),
  'Isolation', current_setting('transaction_isolation'),
  'ReadOnly', current_setting('transaction_read_only') = 'on',
  'Role', current_user,
  'Output', concat_ws(' ', current_user, current_setting('search_path'), current_setting('DateStyle'),
    current_setting('IntervalStyle'), current_setting('TimeZone'), current_setting('timezone_abbreviations'),
    current_setting('extra_float_digits'), current_setting('bytea_output'), current_setting('lc_monetary'),
    current_setting('lc_numeric'), current_setting('lc_time'), current_setting('array_nulls'),
    current_setting('transform_null_equals'), current_setting('xmloption'), current_setting('xmlbinary'),
    current_setting('default_text_search_config'), current_setting('quote_all_identifiers')));

-- The settings, relations and functions that decide how a statement runs.
CREATE FUNCTION pg_catalog.blindrank_inspect(relations json, functions json) RETURNS json
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  -- A session hears of new definitions when it takes a lock that it does not hold, and the
  -- proxy's queries keep theirs on the catalogs. This takes one for a moment.
  PERFORM pg_catalog.pg_relation_size('pg_catalog.pg_largeobject');
  RETURN pg_catalog.json_build_object(
    'Settings', pg_catalog.blindrank_settings()::pg_catalog.text,
    'MayMakeTables', pg_catalog.has_database_privilege(pg_catalog.current_database(), 'TEMPORARY'),
    'Relations', (
      SELECT pg_catalog.json_agg(pg_catalog.json_build_object(
        -- The stand-ins for these catalogs are as good as built in: see blindrank_install_guards.
        'OID', CASE id WHEN 'pg_catalog.pg_statistic_ext'::pg_catalog.regclass THEN 'pg_catalog.pg_statistic_guard'
          WHEN 'pg_catalog.pg_event_trigger'::pg_catalog.regclass THEN 'pg_catalog.pg_event_guard' ELSE id END::pg_catalog.oid::bigint,
        'Temporary', temporary,
        'View', CASE WHEN is_view THEN pg_catalog.blindrank_view(id) END,
        'Facts', CASE WHEN is_view THEN pg_catalog.blindrank_view_facts(id, pg_catalog.current_schemas(true)) END,
        'Lockable', pg_catalog.has_any_column_privilege(id, 'UPDATE'),
        'Readable', pg_catalog.has_table_privilege(id, 'SELECT')) ORDER BY n)
      FROM pg_catalog.json_array_elements_text(relations) WITH ORDINALITY AS r (name, n)
      CROSS JOIN pg_catalog.to_regclass(name) AS id
      LEFT JOIN LATERAL (
        SELECT relpersistence = 't', oid >= 16384 AND relkind = 'v' FROM pg_catalog.pg_class WHERE oid = id
        LIMIT 1 -- an old snapshot sees two, once its transaction has changed a row that another replaced
      ) AS c (temporary, is_view) ON true),
    'Functions', (
      SELECT pg_catalog.json_object_agg(f, (
        SELECT pg_catalog.json_build_object('Aggregate', pg_catalog.bool_or(prokind <> 'f'),
          'Set', pg_catalog.bool_or(proretset), 'Volatile', pg_catalog.bool_or(provolatile = 'v'),
          'Overloaded', pg_catalog.bool_or(oid < 16384) AND pg_catalog.bool_or(oid >= 16384 AND proowner <> 10))
        FROM pg_catalog.pg_proc WHERE proname = f::pg_catalog.name))
      FROM pg_catalog.json_array_elements_text(functions) AS f));
END $$;

-- How a prepared statement with these relations would be read now: see sidecar.Analysis.
CREATE FUNCTION pg_catalog.blindrank_analysis(relations json) RETURNS json
LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN pg_catalog.json_build_object(
    'Reading', (
      SELECT pg_catalog.json_object_agg(name, pg_catalog.current_setting(name))::pg_catalog.text
      FROM pg_catalog.unnest(ARRAY['DateStyle', 'IntervalStyle', 'TimeZone', 'timezone_abbreviations', 'lc_monetary',
        'array_nulls', 'transform_null_equals', 'xmloption']) AS name),
    'Basis', pg_catalog.concat(pg_catalog.current_schemas(false), (
      WITH RECURSIVE used (id) AS (
        SELECT pg_catalog.to_regclass(name)::pg_catalog.oid FROM pg_catalog.json_array_elements_text(relations) AS name
        UNION SELECT refobjid FROM used JOIN pg_catalog.pg_rewrite r ON ev_class = id
        JOIN pg_catalog.pg_depend ON classid = r.tableoid AND objid = r.oid AND refclassid = 'pg_catalog.pg_class'::pg_catalog.regclass
      )
      -- Any change to a definition writes a new version of one of these rows. The commit
      -- of the transaction's own change counts as another, as it does in PostgreSQL.
      SELECT pg_catalog.array_agg(DISTINCT pg_catalog.concat(xmin, '.', cmin, pg_catalog.age(xmin) <= 0)) FROM used, LATERAL (
        SELECT xmin, cmin FROM pg_catalog.pg_class WHERE oid = id
        UNION ALL SELECT xmin, cmin FROM pg_catalog.pg_attribute WHERE attrelid = id
        UNION ALL SELECT xmin, cmin FROM pg_catalog.pg_index WHERE indrelid = id
        UNION ALL SELECT xmin, cmin FROM pg_catalog.pg_constraint WHERE conrelid = id
        UNION ALL SELECT xmin, cmin FROM pg_catalog.pg_rewrite WHERE ev_class = id) AS versions)));
END $$;

-- Whether a type, and each type within it, has a binary form.
CREATE FUNCTION pg_catalog.blindrank_has_binary(whole oid) RETURNS boolean LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  WITH RECURSIVE parts (type) AS (
    SELECT whole
    UNION SELECT part FROM parts JOIN pg_type t ON t.oid = type, LATERAL (
      VALUES (typbasetype), (typelem)
      UNION SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0) AS p (part)
  )
  SELECT bool_and(typsend <> 0) FROM parts JOIN pg_type ON oid = type
$$;
