-- A shadow's unique indexes that are schema.ComputedKeys. See helpers.sql for where these live.

CREATE FUNCTION pg_catalog.blindrank_is_computed(i pg_index) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN i.indisunique AND (i.indexprs IS NOT NULL OR i.indpred IS NOT NULL OR EXISTS (
    SELECT FROM pg_attribute JOIN pg_type t ON t.oid = blindrank_base_type(atttypid)
    WHERE attrelid = i.indrelid AND attnum = ANY ((i.indkey::int2[])[0:i.indnkeyatts - 1])
      AND typtype = 'b' AND (typcategory = 'A' OR typname IN ('citext', 'ltree'))));
END $$;

-- An index's predicate, or else one of its keys. Its constants read back alike under any settings.
CREATE FUNCTION pg_catalog.blindrank_print(predicate pg_node_tree, relation oid, key integer = NULL) RETURNS text LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET DateStyle = ISO SET IntervalStyle = iso_8601 SET extra_float_digits = 1 AS $$
BEGIN
  RETURN coalesce(pg_get_expr(predicate, relation), pg_get_indexdef(relation, key, false));
END $$;

-- A part is compared as its operator class compares it: citext's by the database's own lower().
CREATE FUNCTION pg_catalog.blindrank_key_parts(index oid) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(json_build_object(
      'Number', indkey[n], 'Name', stored.attname, 'TypeName', format_type(own.oid, NULL), 'Enum', own.typtype = 'e', 'Value', value,
      'Compared', CASE extension WHEN 'citext' THEN format('lower((%s)::text COLLATE pg_catalog."default")', value)
        WHEN 'ltree' THEN format('(%s)::text', value) ELSE value END,
      'BaseType', CASE WHEN extension IN ('citext', 'ltree') THEN 'text'::regtype::oid
        WHEN opcintype IN ('text'::regtype, 'bpchar'::regtype, 'name'::regtype) THEN opcintype ELSE own.oid END::bigint) ORDER BY n)
    FROM pg_index CROSS JOIN generate_series(0, indnkeyatts - 1) AS n
    JOIN pg_attribute stored ON stored.attrelid = index AND stored.attnum = n + 1
    JOIN pg_type own ON own.oid = blindrank_base_type(stored.atttypid)
    JOIN pg_opclass class ON class.oid = indclass[n]
    LEFT JOIN LATERAL (SELECT typname FROM pg_type WHERE oid = opcintype AND oid >= 16384) AS e (extension) ON true,
    blindrank_print(NULL, index, n + 1) AS value
    WHERE indexrelid = index);
END $$;
