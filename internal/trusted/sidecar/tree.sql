-- A shadow's B-tree indexes, as schema.Tree has them. See helpers.sql for where these live.

-- What a domain is over, at any depth. Any other type is itself.
CREATE FUNCTION pg_catalog.blindrank_base_type(type oid) RETURNS oid LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT CASE WHEN typtype = 'd' THEN blindrank_base_type(typbasetype) ELSE type END FROM pg_type WHERE oid = type);
END $$;

-- Whether reading a value of a type runs the checks of a domain inside it.
CREATE FUNCTION pg_catalog.blindrank_has_domain(type oid) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN type >= 16384 AND EXISTS (
    SELECT FROM blindrank_parts(type) AS part JOIN pg_type ON oid = part WHERE typtype = 'd' OR blindrank_has_domain(part));
END $$;

CREATE FUNCTION pg_catalog.blindrank_is_bytewise(id oid) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
  bytewise text[] := '{C, POSIX, C.UTF-8, C.UTF8}';
BEGIN
  RETURN (
    SELECT CASE WHEN collprovider = 'd' THEN datlocprovider = 'c' AND upper(datcollate) = ANY (bytewise)
      ELSE collprovider = 'c' AND upper(collcollate) = ANY (bytewise) END
    FROM pg_collation, pg_database WHERE pg_collation.oid = id AND datname = current_database());
END $$;

-- The keys of one index. A key is sorted by its type's own order, whatever its operator class.
CREATE FUNCTION pg_catalog.blindrank_tree_keys(i pg_index, plainly_collated boolean) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(json_build_object(
      'SQL', CASE WHEN own.attnum IS NULL THEN pg_get_indexdef(i.indexrelid, n + 1, false) ELSE quote_ident(own.attname) END,
      'Column', i.indkey[n], 'Type', t.oid::bigint, 'TypeSQL', blindrank_type_sql(t.oid, -1), 'ArrayType', t.typarray::bigint,
      'Descending', i.indoption[n] & 1 <> 0, 'NullsFirst', i.indoption[n] & 2 <> 0,
      'Collation', nullif(sorted_by, 0)::regcollation,
      'Natural', sorted_by IN (0, coalesce(own.attcollation, CASE WHEN plainly_collated THEN 100::oid END)) IS TRUE,
      'Bytewise', blindrank_is_bytewise(sorted_by) IS TRUE) ORDER BY n)
    FROM generate_series(0, i.indnkeyatts - 1) AS n
    JOIN pg_attribute stored ON stored.attrelid = i.indexrelid AND stored.attnum = n + 1
    LEFT JOIN pg_attribute own ON own.attrelid = i.indrelid AND own.attnum = i.indkey[n]
    JOIN pg_type t ON t.oid = blindrank_base_type(coalesce(own.atttypid, stored.atttypid))
    JOIN pg_opclass class ON class.oid = i.indclass[n],
    LATERAL (SELECT CASE WHEN opcname LIKE '%pattern\_ops' THEN '"C"'::regcollation::oid ELSE i.indcollation[n] END) AS c (sorted_by));
END $$;

-- The settings fix how an expression's constants are printed. Some rare indexes are left
-- out, and so only recorded: those on a whole row, or on a value with a domain inside.
CREATE FUNCTION pg_catalog.blindrank_trees(shadow oid) RETURNS json LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET quote_all_identifiers = off
SET DateStyle = ISO SET IntervalStyle = iso_8601 SET TimeZone = UTC SET extra_float_digits = 1 SET bytea_output = hex AS $$
BEGIN
  RETURN (
    SELECT json_agg(json_build_object(
      'OID', indexrelid::bigint, 'Name', relname, 'Unique', indisunique, 'Uses', uses, 'Sorted', indnkeyatts,
      'Keys', blindrank_tree_keys(i, trees !~ 'COLLATEEXPR' AND collations <@ '{0, 100}'),
      'Predicate', pg_get_expr(indpred, indrelid),
      'Basis', concat_ws(' ',
        (SELECT string_agg(CASE WHEN id = 100 THEN pg_database_collation_actual_version(d.oid) ELSE pg_collation_actual_version(id) END, ' ')
         FROM unnest(indcollation::oid[]) AS id, pg_database d WHERE id <> 0 AND datname = current_database()),
        CASE WHEN trees <> '' THEN current_setting('server_version_num')::integer / 10000 END,
        (SELECT string_agg(md5(prosrc || coalesce(pg_get_function_sqlbody(p.oid), '')), ' ' ORDER BY p.oid::regprocedure::text)
         FROM pg_depend JOIN pg_proc p ON refclassid = 'pg_proc'::regclass AND p.oid = refobjid
         WHERE classid = 'pg_class'::regclass AND objid = indexrelid))) ORDER BY indexrelid)
    FROM pg_index i JOIN pg_class ON oid = indexrelid,
    LATERAL concat(indexprs, indpred) AS trees,
    LATERAL (
      SELECT array_agg(attnum ORDER BY attnum), array_agg(attcollation), bool_or(blindrank_has_domain(blindrank_base_type(atttypid)))
      FROM pg_attribute WHERE attrelid = shadow AND attnum > 0
        AND (attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1]) OR trees ~ (':varattno ' || attnum || ' '))
    ) AS used (uses, collations, has_domain)
    WHERE indrelid = shadow AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree') AND trees !~ ':varattno 0 ' AND NOT has_domain);
END $$;

-- Makes the temporary function that works out an index's entries, with its owner's rights.
CREATE FUNCTION pg_catalog.blindrank_define_entries(owner regrole, columns text, query text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('GRANT SELECT ON pg_temp.piece TO %s', owner);
  EXECUTE format('CREATE FUNCTION pg_temp.blindrank_entries() RETURNS TABLE (%s) LANGUAGE sql SECURITY DEFINER AS %L', columns, query);
  EXECUTE format('ALTER FUNCTION pg_temp.blindrank_entries OWNER TO %s', owner);
END $$;

-- Whether the session takes an index's expressions, in a query over some rows, to mean what they did.
CREATE FUNCTION pg_catalog.blindrank_may_read(query text, rows anyarray) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE pg_catalog.concat('EXPLAIN ', query) USING rows;
  RETURN (pg_catalog.current_schemas(true))[1] OPERATOR(pg_catalog.=) 'pg_catalog'
    OR pg_catalog.starts_with((pg_catalog.current_schemas(true))[1], 'pg_temp_') AND (pg_catalog.current_schemas(true))[2] OPERATOR(pg_catalog.=) 'pg_catalog';
EXCEPTION WHEN insufficient_privilege OR ambiguous_function THEN
  RETURN false;
END $$;
