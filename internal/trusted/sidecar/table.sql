-- What the proxy asks about a table's definition. See helpers.sql for where these live.

-- The types that the values of a type are made of, one level down.
CREATE FUNCTION pg_catalog.blindrank_parts(whole oid) RETURNS SETOF oid LANGUAGE plpgsql STABLE ROWS 1 AS $$
BEGIN
  RETURN QUERY SELECT part FROM pg_type, LATERAL (
    VALUES (typbasetype), (typelem)
    UNION SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
    UNION SELECT rngsubtype FROM pg_range WHERE whole IN (rngtypid, rngmultitypid)) AS p (part)
  WHERE oid = whole AND part <> 0;
END $$;

-- A type's name, in a form that no temporary or user's type can hide. The built-in types
-- that take a modifier are spelled with keywords.
CREATE FUNCTION pg_catalog.blindrank_type_sql(type oid, modifier integer) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN CASE WHEN modifier >= 0 THEN format_type(type, modifier)
    ELSE (SELECT format('%s.%I', typnamespace::regnamespace, typname) FROM pg_type WHERE oid = type) END;
END $$;

-- Whether a check that has passed may fail later: it is not immutable, or a user can replace it.
CREATE FUNCTION pg_catalog.blindrank_may_lapse(expression pg_node_tree) RETURNS boolean LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT expression::text ~ '\{(SQLVALUEFUNCTION|COERCEVIAIO|COERCETODOMAIN |ROWCOMPARE|XMLEXPR|JSON)' OR EXISTS (
    SELECT FROM regexp_matches(expression::text, 'funcid (\d+)', 'g') AS m (ids) JOIN pg_proc ON oid = ids[1]::oid
    WHERE provolatile <> 'i' OR blindrank_users_own(oid))
$$;

-- A shadow's definition, and whatever in it the proxy could not honour.
CREATE FUNCTION pg_catalog.blindrank_description(shadow oid) RETURNS json LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (
    WITH RECURSIVE columns AS (
      SELECT * FROM pg_attribute WHERE attrelid = shadow AND attnum > 0 AND NOT attisdropped
    ), indexes AS (
      SELECT i.*, relname AS name, (indkey::int2[])[0:indnkeyatts - 1] AS keys, blindrank_is_computed(i) AS computed
      FROM pg_index i JOIN pg_class ON oid = indexrelid WHERE indrelid = shadow
    ), bases (attnum, type, modifier) AS ( -- each column's type, and those under its domains
      SELECT attnum, atttypid, atttypmod FROM columns
      UNION SELECT attnum, typbasetype, greatest(modifier, typtypmod) FROM bases JOIN pg_type ON oid = type WHERE typtype = 'd'
    ), parts (type) AS (
      SELECT atttypid FROM columns
      UNION SELECT part FROM parts, blindrank_parts(type) AS part
    ), lapsing (type) AS (
      SELECT contypid FROM pg_constraint WHERE contypid IN (SELECT type FROM parts) AND contype = 'c' AND blindrank_may_lapse(conbin)
    )
    SELECT json_build_object(
      'OID', shadow::bigint, 'Schema', nspname, 'Name', relname, 'Owner', relowner::bigint, 'RowType', reltype::bigint,
      'ArrayType', (SELECT typarray::bigint FROM pg_type WHERE oid = reltype),
      'Columns', (
        SELECT json_agg(json_build_object(
          'Number', attnum, 'Name', attname, 'Type', atttypid::bigint, 'BaseType', t.oid::bigint,
          'Modifier', modifier, 'Collation', nullif(attcollation, 0)::regcollation,
          'TypeName', format_type(atttypid, atttypmod),
          'TypeSQL', blindrank_type_sql(atttypid, atttypmod), 'BaseTypeSQL', blindrank_type_sql(t.oid, modifier),
          'Size', attlen, 'NotNull', attnotnull, 'Generated', attgenerated <> '', 'Enum', typtype = 'e',
          'Lapsing', attnum IN (SELECT b.attnum FROM bases b JOIN lapsing USING (type)),
          'LooseCollation', (SELECT NOT collisdeterministic FROM pg_collation WHERE oid = attcollation)) ORDER BY attnum)
        FROM columns JOIN bases USING (attnum) JOIN pg_type t ON t.oid = type AND typtype <> 'd'),
      'UniqueKeys', (
        SELECT json_agg(json_build_object(
          'Name', name, 'Primary', indisprimary, 'Columns', keys, 'NullsNotDistinct', indnullsnotdistinct) ORDER BY indexrelid)
        FROM indexes WHERE indisunique AND NOT computed),
      'ComputedKeys', (
        SELECT json_agg(json_build_object(
          'OID', indexrelid::bigint, 'Name', name, 'NullsNotDistinct', indnullsnotdistinct,
          'After', (SELECT count(*) FROM indexes WHERE indisunique AND NOT computed AND indexrelid < i.indexrelid),
          'Parts', blindrank_key_parts(indexrelid), 'Predicate', blindrank_print(indpred, shadow)) ORDER BY indexrelid)
        FROM indexes i WHERE computed),
      'Indexes', (
        SELECT json_agg(json_build_object('OID', indexrelid::bigint, 'Name', name, 'Columns', keys) ORDER BY indexrelid)
        FROM indexes WHERE NOT indisunique),
      'Trees', blindrank_trees(shadow),
      'ForeignKeys', (
        SELECT json_agg(json_build_object(
          'OID', k.oid::bigint, 'Name', conname, 'Child', conrelid::bigint, 'Parent', confrelid::bigint,
          'ParentColumns', keys, 'ChildColumns', ARRAY(SELECT conkey[array_position(confkey, key)] FROM unnest(keys) AS key),
          'OnDelete', confdeltype, 'OnUpdate', confupdtype, 'Cleared', coalesce(confdelsetcols, conkey),
          'MatchFull', confmatchtype = 'f', 'Deferrable', condeferrable, 'Deferred', condeferred,
          'Suspended', EXISTS (SELECT FROM pg_trigger WHERE tgconstraint = k.oid AND tgrelid = shadow AND tgenabled = 'D')) ORDER BY k.oid)
        FROM pg_constraint k JOIN pg_index ON indexrelid = conindid, LATERAL (SELECT (indkey::int2[])[0:indnkeyatts - 1]) AS i (keys)
        WHERE contype = 'f' AND k.oid = ANY (ARRAY( -- pg_constraint has no index on a key's parent
        SELECT objid FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = shadow AND classid = 'pg_constraint'::regclass))),
      'Types', (SELECT json_agg(DISTINCT type::bigint) FROM parts WHERE type >= 16384),
      'Lapsing', EXISTS (TABLE lapsing) OR EXISTS (
        SELECT FROM pg_constraint WHERE conrelid = shadow AND contype = 'c' AND (NOT convalidated OR blindrank_may_lapse(conbin))),
      'Triggers', EXISTS (SELECT FROM pg_trigger WHERE tgrelid = shadow AND NOT tgisinternal),
      'CallsUsers', EXISTS (SELECT FROM indexes WHERE blindrank_may_lapse(indexprs) OR blindrank_may_lapse(indpred)) OR EXISTS (
        SELECT FROM columns JOIN pg_attrdef ON adrelid = shadow AND adnum = attnum WHERE attgenerated <> '' AND blindrank_may_lapse(adbin)),
      -- An outer join, or a hole in an array, can give a domain a NULL that it refuses. Of the
      -- base types only the common ones are trusted.
      'Fragile', EXISTS (
        SELECT FROM parts JOIN pg_type ON oid = type
        WHERE typtype = 'd' AND (typnotnull OR EXISTS (SELECT FROM pg_constraint WHERE contypid = type))
          OR typtype = 'b' AND typcategory NOT IN ('B', 'D', 'I', 'N', 'S', 'T', 'V')
          AND typname NOT IN ('bytea', 'json', 'jsonb', 'uuid') AND typinput <> 'array_in'::regproc),
      'Refusal', (
        SELECT refusal FROM (
          SELECT 'an exclusion constraint' FROM indexes WHERE indisexclusion
          UNION ALL SELECT 'a deferrable unique constraint' FROM indexes WHERE NOT indimmediate
          UNION ALL SELECT 'a unique index with a loose collation' FROM indexes
          WHERE indisunique AND EXISTS (SELECT FROM pg_collation WHERE oid = ANY (indcollation) AND NOT collisdeterministic)
          UNION ALL SELECT 'a unique index on a whole row' FROM indexes WHERE computed AND concat(indexprs, indpred) ~ ':varattno 0 '
          UNION ALL SELECT 'a NOT VALID constraint of this kind' FROM pg_constraint WHERE conrelid = shadow AND contype NOT IN ('f', 'c') AND NOT convalidated
          UNION ALL SELECT 'a virtual generated column' FROM columns WHERE attgenerated = 'v'
          -- These hold OIDs, which change when the sidecar is rebuilt, or have no binary form.
          UNION ALL SELECT 'a column of type ' || format_type(type, NULL) FROM parts JOIN pg_type ON oid = type
          WHERE typsend = 0 OR typnamespace = 'pg_catalog'::regnamespace AND typname ~ '^reg(?!config|dictionary)'
        ) AS r (refusal) LIMIT 1))
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = shadow);
END $$;

-- blindrank_description as it is now, whatever the transaction's snapshot.
CREATE FUNCTION pg_catalog.blindrank_describe(shadow oid) RETURNS json LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN blindrank_latest('SELECT blindrank_description($1::bigint::oid)', to_jsonb(shadow::bigint));
END $$;

-- What a new definition may not have, besides that.
CREATE FUNCTION pg_catalog.blindrank_vet(shadow oid) RETURNS json LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (
    WITH RECURSIVE parts (attnum, type, nested) AS ( -- nested is inside an array, a composite or a range
      SELECT attnum, atttypid, false FROM pg_attribute WHERE attrelid = shadow AND attnum > 0 AND NOT attisdropped
      UNION SELECT attnum, part, nested OR typtype <> 'd' FROM parts JOIN pg_type ON oid = type, blindrank_parts(type) AS part
    )
    SELECT to_json(refusal) FROM (
      -- Tags compare as the column's type does. bpchar's classes also take text, and ignore its trailing spaces.
      SELECT 'a unique index with operator class ' || opcname || ' on a column of another type'
      FROM pg_index i, unnest(indkey::int2[], indclass::oid[]) AS k (attnum, class), pg_opclass o
      WHERE indrelid = shadow AND indisunique AND NOT blindrank_is_computed(i) AND o.oid = class
        AND (opcintype = 'bpchar'::regtype OR opcnamespace <> 'pg_catalog'::regnamespace)
        AND (k.attnum, opcintype) NOT IN (SELECT attnum, type FROM parts)
      -- Reading such a value runs the check again.
      UNION ALL SELECT 'domain ' || format_type(type, NULL) || ' inside an array or composite, as its check depends on the time or the session'
      FROM parts JOIN pg_constraint ON contypid = type AND contype = 'c'
      WHERE nested AND (conbin::text ~ '\{SQLVALUEFUNCTION' OR EXISTS (
        SELECT FROM regexp_matches(conbin::text, 'funcid (\d+)', 'g') AS m (ids) JOIN pg_proc p ON p.oid = ids[1]::oid
        WHERE blindrank_users_own(p.oid) OR provolatile = 'v' OR provolatile = 's' AND (pronargs = 0 OR proname ~ '^(age$|current_|has_|pg_|to_reg)')))
    ) AS r (refusal) LIMIT 1);
END $$;

-- The tables whose values may have one of a type in them, at any depth.
CREATE FUNCTION pg_catalog.blindrank_holders(held oid) RETURNS json LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (
    WITH RECURSIVE wholes (type, relation) AS (
      SELECT held, 0::oid
      UNION SELECT coalesce(reltype, objid), coalesce(c.oid, 0) FROM wholes
      JOIN pg_depend ON refclassid = 'pg_type'::regclass AND refobjid = type
      LEFT JOIN pg_class c ON classid = 'pg_class'::regclass AND c.oid = objid
      WHERE classid = 'pg_type'::regclass OR classid = 'pg_class'::regclass AND objsubid > 0
    )
    SELECT json_agg(relation::bigint) FROM wholes WHERE relation <> 0);
END $$;

-- What an older snapshot must know of a change to a shadow: its file, which is new
-- after PostgreSQL has rewritten it, and the value of each added column in old rows.
CREATE FUNCTION pg_catalog.blindrank_file(shadow oid) RETURNS json LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp AS $$
  SELECT json_build_object('File', pg_relation_filenode(shadow)::bigint, 'Missing', (
    SELECT json_object_agg(attnum, encode(anyarray_send(attmissingval), 'base64')) FROM pg_attribute
    WHERE attrelid = shadow AND atthasmissing))
$$;

-- Each field that has been dropped from a composite type, or a table's.
CREATE FUNCTION pg_catalog.blindrank_cut_fields() RETURNS json LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
  SELECT json_agg(json_build_object('Type', to_regtype(attrelid::regclass::text)::oid::bigint, 'Number', attnum))
  FROM pg_attribute WHERE attisdropped AND pg_table_is_visible(attrelid) IS NOT NULL
$$;
