-- The recipes of the objects in a database. Each function gives NULL if its object is gone.
--
-- Whatever has an expression is an object of its own, apart from its table or domain. That
-- breaks cycles, and a rename then prints again only what mentions the name.

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_namespace(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  n pg_namespace := (SELECT n FROM pg_namespace n WHERE oid = id);
  recipe jsonb;
BEGIN
  IF id = 2200 AND n.oid IS NULL THEN -- every database starts with public
    RETURN jsonb_build_object('Phase', 'public', 'Create', ARRAY['DROP SCHEMA public'], 'Label', 'the first schema', 'Locate', 'SELECT 2200');
  ELSIF n.oid IS NULL OR blindrank_temporary('pg_namespace'::regclass, id) THEN
    RETURN NULL;
  ELSIF id = 2200 THEN
    recipe := blindrank_recipe('pg_namespace', id, 'public', 'ALTER SCHEMA public RENAME TO ' || quote_ident(nullif(n.nspname, 'public')));
  ELSIF blindrank_built_in(id) THEN
    RETURN blindrank_decorations('pg_namespace', id, n.nspowner, n.nspacl);
  ELSE
    recipe := blindrank_recipe('pg_namespace', id, 'shapes', format('CREATE SCHEMA %I', n.nspname));
  END IF;
  RETURN recipe || blindrank_rights(n.nspowner, n.nspacl) || blindrank_comments('pg_namespace', id)
    || jsonb_build_object('Names', ARRAY[n.nspname]);
END $$;

-- The version is left to the installed PostgreSQL, unless the user chose another.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_extension(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_recipe('pg_extension', id, 'shapes', format('CREATE EXTENSION %I SCHEMA %I%s', extname, nspname,
        (SELECT ' VERSION ' || quote_literal(extversion) FROM pg_available_extensions WHERE name = extname AND default_version <> extversion)))
      || blindrank_rights(extowner, NULL) || blindrank_comments('pg_extension', id)
      || jsonb_build_object('Names', ARRAY[nspname], 'Needs', blindrank_needs('pg_extension', id))
    FROM pg_extension e JOIN pg_namespace n ON n.oid = extnamespace WHERE e.oid = id AND NOT blindrank_built_in(id));
END $$;

-- Its version is left to the installed library.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_collation(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_recipe('pg_collation', id, 'shapes', format('CREATE COLLATION %s (%s)', id::regcollation, concat_ws(', ',
        'PROVIDER = ' || CASE collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
        'LC_COLLATE = ' || quote_literal(collcollate), 'LC_CTYPE = ' || quote_literal(collctype),
        'LOCALE = ' || quote_literal(coalesce(to_jsonb(c)->>'colllocale', to_jsonb(c)->>'colliculocale')),
        'RULES = ' || quote_literal(to_jsonb(c)->>'collicurules'), 'DETERMINISTIC = ' || collisdeterministic)))
      || blindrank_rights(collowner, NULL) || blindrank_comments('pg_collation', id)
      || jsonb_build_object('Names', ARRAY[nspname, collname], 'Needs', blindrank_needs('pg_collation', id))
    FROM pg_collation c JOIN pg_namespace n ON n.oid = collnamespace
    WHERE c.oid = id AND NOT blindrank_built_in(id) AND NOT blindrank_temporary('pg_namespace'::regclass, n.oid));
END $$;

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_language(id oid) RETURNS jsonb LANGUAGE sql STABLE AS $$
  SELECT pg_catalog.blindrank_decorations('pg_language', id, lanowner, lanacl) FROM pg_language WHERE oid = id
$$;

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_type(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  t pg_type := (SELECT t FROM pg_type t WHERE oid = id);
  name text := format_type(id, NULL);
  names text[] := ARRAY[(SELECT nspname FROM pg_namespace WHERE oid = t.typnamespace), t.typname];
  needs jsonb[];
  labels text[];
  statements text[];
BEGIN
  IF t.oid IS NULL OR blindrank_temporary('pg_type'::regclass, id) THEN
    RETURN NULL;
  ELSIF blindrank_whole('pg_type'::regclass, id) IS DISTINCT FROM blindrank_address('pg_type', id) THEN
    RETURN blindrank_decorations('pg_type', id, t.typowner, t.typacl);
  END IF;
  needs := ARRAY[blindrank_whole('pg_namespace'::regclass, t.typnamespace)];
  CASE t.typtype
  WHEN 'e' THEN
    labels := ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = id ORDER BY enumsortorder);
    names := names || labels;
    statements := ARRAY[format('CREATE TYPE %s AS ENUM (%s)', name, (SELECT string_agg(quote_literal(label), ', ') FROM unnest(labels) AS label))];
  WHEN 'c' THEN
    names := (SELECT blindrank_names(c) FROM pg_class c WHERE oid = t.typrelid);
    needs := needs || blindrank_needs('pg_class', t.typrelid);
    statements := format('CREATE TYPE %s AS (%s)', name, blindrank_columns(t.typrelid)) || ARRAY(
      SELECT format('ALTER TYPE %s DROP ATTRIBUTE %I', name, attname) FROM pg_attribute WHERE attrelid = t.typrelid AND attisdropped ORDER BY attnum);
  WHEN 'd' THEN
    needs := needs || blindrank_whole('pg_type'::regclass, t.typbasetype) || blindrank_whole('pg_collation'::regclass, t.typcollation);
    statements := ARRAY[
      format('CREATE DOMAIN %s AS %s%s%s', name, blindrank_type(t.typbasetype, t.typtypmod, t.typcollation),
        (SELECT ' CONSTRAINT ' || quote_ident(conname) FROM pg_constraint WHERE contypid = id AND contype = 'n'),
        CASE WHEN t.typnotnull THEN ' NOT NULL' END),
      CASE WHEN t.typnotnull THEN format('UPDATE pg_type SET typnotnull = false WHERE oid = %L::regtype', name) END];
  END CASE;
  RETURN blindrank_recipe('pg_type', id, 'shapes', VARIADIC statements) || blindrank_rights(t.typowner, t.typacl)
    || blindrank_comments('pg_type', id, t.typrelid) || jsonb_build_object('Names', names, 'Needs', needs);
END $$;

CREATE FUNCTION pg_catalog.blindrank_recipe_domain_default(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  t pg_type := (SELECT t FROM pg_type t WHERE oid = id AND typdefaultbin IS NOT NULL);
  domain jsonb := blindrank_address('pg_type', id);
BEGIN
  IF t.oid IS NULL OR blindrank_temporary('pg_type'::regclass, id) OR blindrank_whole('pg_type'::regclass, id) IS DISTINCT FROM domain THEN
    RETURN NULL;
  END IF;
  RETURN blindrank_with_path(blindrank_recipe('pg_type', id, 'defaults',
      format('ALTER DOMAIN %s SET DEFAULT %s', format_type(id, NULL), pg_get_expr(t.typdefaultbin, 0))), t.typdefaultbin::text)
    || jsonb_build_object('Label', 'the default of domain ' || format_type(id, NULL),
      'Needs', blindrank_needs('pg_type', id) || domain, 'Guards', ARRAY[domain]);
END $$;

-- A domain's NOT NULL is off until its checks are added, as an older constant may break it.
CREATE FUNCTION pg_catalog.blindrank_recipe_domain_not_null(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  domain jsonb := blindrank_address('pg_type', id);
BEGIN
  IF NOT EXISTS (SELECT FROM pg_type WHERE oid = id AND typnotnull) OR blindrank_built_in(id) OR blindrank_temporary('pg_type'::regclass, id) THEN
    RETURN NULL;
  END IF;
  RETURN blindrank_recipe('pg_type', id, 'domain checks', format('UPDATE pg_type SET typnotnull = true WHERE oid = %L::regtype', format_type(id, NULL)))
    || jsonb_build_object('Label', 'the NOT NULL of domain ' || format_type(id, NULL), 'Needs', ARRAY[domain], 'Guards', ARRAY[domain]);
END $$;

-- A relation's columns. A dropped one holds its place, as storage knows columns by their numbers.
CREATE FUNCTION pg_catalog.blindrank_columns(relation oid) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT string_agg(concat(quote_ident(attname), ' ', CASE WHEN attisdropped THEN 'integer' ELSE concat(
      blindrank_type(atttypid, atttypmod, attcollation),
      (SELECT format(' GENERATED ALWAYS AS (%s) STORED', pg_get_expr(adbin, adrelid)) FROM pg_attrdef
        WHERE adrelid = attrelid AND adnum = attnum AND attgenerated <> ''),
      CASE WHEN attnotnull THEN concat(' CONSTRAINT ' || quote_ident(blindrank_not_null_name(a)), ' NOT NULL') END) END), ', ' ORDER BY attnum)
    FROM pg_attribute a WHERE attrelid = relation AND attnum > 0);
END $$;

-- Version 18 names each NOT NULL. One from before needs a name only if a check has the usual one.
CREATE FUNCTION pg_catalog.blindrank_not_null_name(a pg_attribute) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN coalesce(
    (SELECT conname FROM pg_constraint WHERE conrelid = a.attrelid AND contype = 'n' AND conkey = ARRAY[a.attnum]),
    (SELECT conname || '1' FROM pg_constraint JOIN pg_class c ON c.oid = conrelid
      WHERE conrelid = a.attrelid AND conname = concat_ws('_', relname, a.attname, 'not_null')));
END $$;

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_class(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  c pg_class := (SELECT c FROM pg_class c WHERE oid = id AND relpersistence <> 't');
  recipe jsonb;
BEGIN
  IF c.oid IS NULL OR c.relkind = 'c' OR c.relnamespace = 'pg_toast'::regnamespace OR c.relowner = 10 AND id >= 16384 THEN
    RETURN NULL;
  ELSIF id < 16384 THEN
    RETURN blindrank_decorations('pg_class', id, c.relowner, c.relacl, id);
  END IF;
  CASE c.relkind
  WHEN 'r' THEN recipe := blindrank_table_recipe(c);
  WHEN 'm' THEN recipe := blindrank_materialised_recipe(c);
  WHEN 'v' THEN recipe := blindrank_view_recipe(c);
  WHEN 'S' THEN recipe := blindrank_sequence_recipe(c);
  WHEN 'i' THEN RETURN blindrank_index_recipe(c) || blindrank_comments('pg_class', id, id);
  END CASE;
  RETURN recipe || blindrank_rights(c.relowner, c.relacl, id) || blindrank_comments('pg_class', id, id)
    || jsonb_build_object('Names', blindrank_names(c));
END $$;

-- The WITH clause of a table or a materialised view, or NULL.
CREATE FUNCTION pg_catalog.blindrank_with(c pg_class) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT ' WITH (' || nullif(concat_ws(', ', blindrank_options(c.reloptions),
    (SELECT blindrank_options(reloptions, 'toast.') FROM pg_class WHERE oid = c.reltoastrelid)), '') || ')'
$$;

-- The statements that give such a relation's columns their options, and drop those that hold a place.
CREATE FUNCTION pg_catalog.blindrank_column_changes(relation oid) RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(
    SELECT format('ALTER TABLE %s %s %I', relation::regclass, verb, attname) || change
    FROM pg_attribute LEFT JOIN pg_type t ON t.oid = atttypid, LATERAL (VALUES
      ('DROP COLUMN', ''),
      ('ALTER', CASE WHEN attstattarget >= 0 THEN ' SET STATISTICS ' || attstattarget END),
      ('ALTER', ' SET (' || blindrank_options(attoptions) || ')'),
      ('ALTER', ' SET STORAGE ' || CASE nullif(attstorage, coalesce(typstorage, attstorage))
        WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL' WHEN 'm' THEN 'MAIN' WHEN 'x' THEN 'EXTENDED' END),
      ('ALTER', ' SET COMPRESSION ' || CASE attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END)
    ) AS changes (verb, change) WHERE attrelid = relation AND attnum > 0 AND attisdropped = (verb = 'DROP COLUMN') ORDER BY attnum);
END $$;

-- A materialised view's query cannot be replaced, so it is part of the view's own recipe. That
-- may need a primary key, and so waits its turn among the indexes, to keep their order.
CREATE FUNCTION pg_catalog.blindrank_materialised_recipe(c pg_class) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  rule pg_rewrite := (SELECT r FROM pg_rewrite r WHERE ev_class = c.oid);
  statements text[] := format('CREATE MATERIALIZED VIEW %s%s AS %s WITH NO DATA', c.oid::regclass, blindrank_with(c), blindrank_query(rule))
    || blindrank_column_changes(c.oid);
BEGIN
  IF c.relispopulated THEN
    statements := statements || format('UPDATE pg_class SET relispopulated = true WHERE oid = %L::regclass', c.oid::regclass);
  END IF;
  RETURN blindrank_with_path(blindrank_recipe('pg_class', c.oid, 'indexes', VARIADIC statements), rule.ev_action::text)
    || jsonb_build_object('Kind', 'table', 'Needs', blindrank_needs('pg_class', c.oid) || blindrank_needs('pg_rewrite', rule.oid));
END $$;

CREATE FUNCTION pg_catalog.blindrank_table_recipe(c pg_class) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  alter_table text := format('ALTER TABLE %s ', c.oid::regclass);
  generated pg_attrdef[] := ARRAY(SELECT d FROM pg_attrdef d JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
    WHERE adrelid = c.oid AND attgenerated <> '');
  statements text[];
BEGIN
  statements := format('CREATE %sTABLE %s (%s)%s', CASE c.relpersistence WHEN 'u' THEN 'UNLOGGED ' END, c.oid::regclass,
    blindrank_columns(c.oid), blindrank_with(c)) || blindrank_column_changes(c.oid);
  statements := statements || (alter_table || 'OF ' || format_type(nullif(c.reloftype, 0), NULL));
  -- No statement says that the replica identity is an index that has been dropped.
  IF c.relreplident <> 'd' THEN
    statements := statements || format('UPDATE pg_class SET relreplident = %L WHERE oid = %L::regclass', c.relreplident, c.oid::regclass);
  END IF;
  RETURN blindrank_with_path(blindrank_recipe('pg_class', c.oid, 'shapes', VARIADIC statements),
      (SELECT string_agg(adbin::text, ' ') FROM unnest(generated)))
    || jsonb_build_object('Kind', 'table', 'Needs', blindrank_needs('pg_class', c.oid)
      || ARRAY(SELECT unnest(blindrank_needs('pg_attrdef', oid)) FROM unnest(generated)));
END $$;

-- A view starts with its columns and a query that fails, which its rule then replaces.
CREATE FUNCTION pg_catalog.blindrank_view_recipe(c pg_class) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN blindrank_recipe('pg_class', c.oid, 'shapes', format('CREATE VIEW %s AS SELECT %s WHERE pg_catalog.blindrank_missing()', c.oid::regclass, (
      SELECT string_agg(format('NULL::%s AS %I', blindrank_type(atttypid, atttypmod, attcollation), attname), ', ' ORDER BY attnum)
      FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0)))
    || jsonb_build_object('Needs', blindrank_needs('pg_class', c.oid));
END $$;

-- blindrank_view mends what is printed for CYCLE, but quotes only this version's keywords.
CREATE FUNCTION pg_catalog.blindrank_query(rule pg_rewrite) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN rule.ev_action::text ~ '\{CTECYCLECLAUSE ' THEN blindrank_view(rule.ev_class) ELSE rtrim(pg_get_viewdef(rule.ev_class), ';') END
$$;

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_rewrite(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_with_path(blindrank_recipe('pg_rewrite', id, 'rules', format('CREATE OR REPLACE VIEW %s%s AS %s', ev_class::regclass,
        ' WITH (' || blindrank_options(reloptions) || ')', blindrank_query(r))), ev_action::text)
      || blindrank_comments('pg_rewrite', id)
      || jsonb_build_object('Label', 'the query of view ' || ev_class::regclass, 'Needs', blindrank_needs('pg_rewrite', id))
    FROM pg_rewrite r JOIN pg_class c ON c.oid = ev_class WHERE r.oid = id AND relkind = 'v' AND NOT blindrank_built_in(id));
END $$;

CREATE FUNCTION pg_catalog.blindrank_sequence_recipe(c pg_class) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  options text := (
    SELECT format('AS %s INCREMENT %s MINVALUE %s MAXVALUE %s START %s CACHE %s %s', format_type(seqtypid, NULL),
      seqincrement, seqmin, seqmax, seqstart, seqcache, CASE WHEN seqcycle THEN 'CYCLE' ELSE 'NO CYCLE' END)
    FROM pg_sequence WHERE seqrelid = c.oid);
  identity pg_attribute := (
    SELECT a FROM pg_depend JOIN pg_attribute a ON (attrelid, attnum) = (refobjid, refobjsubid)
    WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'i');
  owner jsonb := blindrank_address('pg_class', identity.attrelid);
  statements text[];
BEGIN
  IF owner IS NULL THEN
    statements := ARRAY[format('CREATE %sSEQUENCE %s %s', CASE c.relpersistence WHEN 'u' THEN 'UNLOGGED ' END, c.oid::regclass, options)];
  ELSE
    statements := ARRAY[
      format('ALTER TABLE %s ALTER %I ADD GENERATED %s AS IDENTITY (SEQUENCE NAME %s)', identity.attrelid::regclass, identity.attname,
        CASE identity.attidentity WHEN 'a' THEN 'ALWAYS' ELSE 'BY DEFAULT' END, c.oid::regclass),
      format('ALTER SEQUENCE %s %s RESTART', c.oid::regclass, options),
      format('ALTER SEQUENCE %s SET %s', c.oid::regclass, CASE c.relpersistence WHEN 'u' THEN 'UNLOGGED' ELSE 'LOGGED' END)];
  END IF;
  RETURN blindrank_recipe('pg_class', c.oid, 'shapes', VARIADIC statements) || jsonb_build_object('Kind', 'sequence',
    'Position', blindrank_position(c.oid), 'Needs', ARRAY[blindrank_whole('pg_namespace'::regclass, c.relnamespace), owner], 'Guards', ARRAY[owner]);
END $$;

CREATE FUNCTION pg_catalog.blindrank_recipe_sequence_owner(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_recipe('pg_class', id, 'defaults', format('ALTER SEQUENCE %s OWNED BY %s.%s', id::regclass, refobjid::regclass,
        blindrank_column_names(refobjid, ARRAY[refobjsubid::smallint])))
      || jsonb_build_object('Label', 'the column of sequence ' || id::regclass,
        'Needs', ARRAY[blindrank_address('pg_class', id), blindrank_address('pg_class', refobjid)])
    FROM pg_class c JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = id AND refclassid = classid AND deptype = 'a'
    WHERE c.oid = id AND relkind = 'S' AND relpersistence <> 't');
END $$;

-- A default names no column, so printing it needs no lock on its table.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_attrdef(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_with_path(blindrank_recipe('pg_attrdef', id, 'defaults',
        format('ALTER TABLE %s ALTER %I SET DEFAULT %s', adrelid::regclass, attname, pg_get_expr(adbin, 0))), adbin::text)
      || jsonb_build_object('Needs', blindrank_needs('pg_attrdef', id), 'Guards', ARRAY[blindrank_address('pg_class', adrelid)])
    FROM pg_attrdef JOIN pg_attribute ON (attrelid, attnum) = (adrelid, adnum)
    WHERE oid = id AND attgenerated = '' AND NOT blindrank_temporary('pg_class'::regclass, adrelid));
END $$;

CREATE FUNCTION pg_catalog.blindrank_index_recipe(c pg_class) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  i pg_index := (SELECT i FROM pg_index i WHERE indexrelid = c.oid AND indisvalid);
  indexed jsonb := blindrank_address('pg_class', i.indrelid);
  statements text[];
BEGIN
  IF indexed IS NULL THEN
    RETURN NULL;
  END IF;
  statements := ARRAY[pg_get_indexdef(c.oid),
    CASE WHEN i.indisclustered THEN format('ALTER TABLE %s CLUSTER ON %I', i.indrelid::regclass, c.relname) END,
    CASE WHEN i.indisreplident THEN format('ALTER TABLE %s REPLICA IDENTITY USING INDEX %I', i.indrelid::regclass, c.relname) END
  ] || ARRAY(
    SELECT format('ALTER INDEX %s ALTER %s SET STATISTICS %s', c.oid::regclass, attnum, attstattarget) FROM pg_attribute
    WHERE attrelid = c.oid AND attstattarget >= 0 ORDER BY attnum);
  -- A constraint's index depends on the constraint, but here it is made first.
  RETURN blindrank_with_path(blindrank_recipe('pg_class', c.oid, 'indexes', VARIADIC statements), concat(i.indexprs, i.indpred))
    || jsonb_build_object('Kind', 'index', 'Names', (blindrank_names(c))[1:2], 'Guards', ARRAY[CASE WHEN i.indisunique THEN indexed END],
      'Needs', indexed || ARRAY(SELECT need FROM unnest(blindrank_needs('pg_class', c.oid)) AS need WHERE need->>'Class' <> 'pg_constraint'));
END $$;

-- pg_get_constraintdef is no use here, as it reads under the transaction's snapshot.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_constraint(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  k pg_constraint := (SELECT k FROM pg_constraint k WHERE oid = id);
  target text := CASE WHEN k.conrelid = 0 THEN 'DOMAIN ' || format_type(k.contypid, NULL) ELSE 'TABLE ' || k.conrelid::regclass END;
  timing text := concat(CASE WHEN k.condeferrable THEN ' DEFERRABLE' END, CASE WHEN k.condeferred THEN ' INITIALLY DEFERRED' END);
  guards jsonb[];
  definition text;
  recipe jsonb;
BEGIN
  IF k.oid IS NULL OR k.contype = 't' OR blindrank_built_in(id) OR blindrank_temporary('pg_constraint'::regclass, id) THEN
    RETURN NULL;
  END IF;
  guards := ARRAY[blindrank_whole('pg_class'::regclass, k.conrelid), blindrank_whole('pg_type'::regclass, k.contypid),
    blindrank_whole('pg_class'::regclass, k.confrelid)];
  CASE k.contype
  WHEN 'n' THEN
    RETURN blindrank_decorations('pg_constraint', id, NULL, NULL) || jsonb_build_object('Needs', guards);
  WHEN 'p', 'u' THEN
    definition := format('%s USING INDEX %I%s', CASE k.contype WHEN 'p' THEN 'PRIMARY KEY' ELSE 'UNIQUE' END,
      (SELECT relname FROM pg_class WHERE oid = k.conindid), timing);
  WHEN 'c' THEN
    definition := format('CHECK (%s)%s NOT VALID', pg_get_expr(k.conbin, k.conrelid), CASE WHEN k.connoinherit THEN ' NO INHERIT' END);
  WHEN 'f' THEN
    definition := blindrank_foreign_key(k) || timing || ' NOT VALID';
  END CASE;
  recipe := blindrank_recipe('pg_constraint', id, CASE WHEN k.conrelid = 0 THEN 'domain checks' ELSE 'constraints' END,
    format('ALTER %s ADD CONSTRAINT %I %s', target, k.conname, definition));
  -- To validate a check would evaluate its constants.
  IF k.contype IN ('c', 'f') AND k.convalidated THEN
    recipe := jsonb_insert(recipe, '{Create, 1}', to_jsonb(format('UPDATE pg_constraint SET convalidated = true WHERE oid = (%s)', recipe->>'Locate')));
  END IF;
  recipe := jsonb_set(recipe, '{Create}', recipe->'Create' || to_jsonb(ARRAY(
    SELECT DISTINCT format('UPDATE pg_trigger SET tgenabled = ''D'' WHERE tgconstraint = (%s) AND tgrelid = %L::regclass', recipe->>'Locate', tgrelid::regclass)
    FROM pg_trigger WHERE tgconstraint = id AND tgenabled = 'D' ORDER BY 1)));
  RETURN blindrank_with_path(recipe, k.conbin::text) || blindrank_comments('pg_constraint', id) || jsonb_build_object('Guards', guards,
    'Needs', blindrank_needs('pg_constraint', id) || guards || blindrank_whole('pg_class'::regclass, k.conindid));
END $$;

CREATE FUNCTION pg_catalog.blindrank_foreign_key(k pg_constraint) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
  actions jsonb := '{"a": "NO ACTION", "r": "RESTRICT", "c": "CASCADE", "n": "SET NULL", "d": "SET DEFAULT"}';
  -- A list of columns would choose the oldest index that has them, which may not be the primary key's.
  to_primary_key boolean := (
    SELECT indisprimary AND k.confkey = (indkey::smallint[])[0:indnkeyatts - 1] FROM pg_index WHERE indexrelid = k.conindid);
BEGIN
  RETURN format('FOREIGN KEY (%s) REFERENCES %s%s%s ON UPDATE %s ON DELETE %s%s', blindrank_column_names(k.conrelid, k.conkey), k.confrelid::regclass,
    CASE WHEN NOT to_primary_key THEN format(' (%s)', blindrank_column_names(k.confrelid, k.confkey)) END,
    CASE k.confmatchtype WHEN 'f' THEN ' MATCH FULL' END, actions->>k.confupdtype::text, actions->>k.confdeltype::text,
    ' (' || blindrank_column_names(k.conrelid, k.confdelsetcols) || ')');
END $$;

-- The entry is made for the superuser, with any privilege, and then gets its owner and its list.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_default_acl(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  kinds jsonb := '{"r": "TABLES", "S": "SEQUENCES", "f": "FUNCTIONS", "T": "TYPES", "n": "SCHEMAS", "L": "LARGE OBJECTS"}';
BEGIN
  RETURN (
    SELECT blindrank_recipe('pg_default_acl', id, 'privileges', format('ALTER DEFAULT PRIVILEGES %s GRANT ALL ON %s TO pg_monitor',
        'IN SCHEMA ' || nullif(defaclnamespace, 0)::regnamespace, kinds->>defaclobjtype::text))
      || blindrank_rights(defaclrole, defaclacl)
      || jsonb_build_object('Needs', blindrank_needs('pg_default_acl', id),
        'Locate', format('SELECT oid FROM pg_default_acl WHERE defaclrole = 10 AND defaclobjtype = %L AND defaclnamespace = %L::regnamespace',
          defaclobjtype, defaclnamespace::regnamespace))
    FROM pg_default_acl WHERE oid = id AND NOT blindrank_temporary('pg_namespace'::regclass, defaclnamespace));
END $$;
