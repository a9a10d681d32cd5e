-- What all recipes have in common. A recipe is the JSON that recreates one object: package
-- catalog/state describes its fields. local.sql, routines.sql and shared.sql have a
-- function for each class of object, and docs/catalog.md says how to add one.

-- The recipes of those of some objects that exist, and have anything to store.
CREATE FUNCTION pg_catalog.blindrank_recipes(addresses jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
  class text;
  ids oid[];
  found jsonb;
  recipes jsonb := '[]';
BEGIN
  FOR class, ids IN SELECT "Class", array_agg("OID") FROM jsonb_to_recordset(addresses) AS a ("Class" text, "OID" oid) GROUP BY 1 LOOP
    CONTINUE WHEN to_regproc('blindrank_recipe_' || class) IS NULL;
    EXECUTE format('SELECT jsonb_agg(recipe || blindrank_address($1, id)) FROM unnest($2) AS id, %I(id) AS recipe WHERE recipe IS NOT NULL',
      'blindrank_recipe_' || class) INTO found USING class, ids;
    recipes := recipes || coalesce(found, '[]');
  END LOOP;
  RETURN recipes;
END $$;

-- Starts a recipe: the statements that make an object, less any NULLs, and how to find it again.
CREATE FUNCTION pg_catalog.blindrank_recipe(catalog regclass, id oid, phase text, VARIADIC statements text[]) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
  found record := pg_identify_object_as_address(catalog, id, 0);
BEGIN
  RETURN jsonb_build_object(
    'Phase', phase, 'Create', array_remove(statements, NULL),
    'Label', found.type || ' ' || (pg_identify_object(catalog, id, 0)).identity,
    'Locate', format('SELECT objid FROM pg_get_object_address(%L, %L, %L)', found.type, found.object_names, found.object_args));
END $$;

-- The address of the stored object that something is part of, or NULL if it is built in.
CREATE FUNCTION pg_catalog.blindrank_whole(catalog oid, id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  whole record;
BEGIN
  IF blindrank_built_in(id) AND NOT (catalog = 'pg_namespace'::regclass AND id = 2200) THEN
    RETURN NULL;
  END IF;
  IF (pg_identify_object(catalog, id, 0)).identity IS NULL THEN
    RAISE serialization_failure USING MESSAGE = 'could not serialize access: a definition depends on one that was dropped concurrently',
      HINT = 'Run the transaction again.';
  END IF;
  -- An extension's member, an array type, a table's row type, or a composite type's relation.
  SELECT refclassid, refobjid INTO whole FROM pg_depend WHERE classid = catalog AND objid = id AND objsubid = 0
    AND (deptype = 'e' OR deptype = 'i' AND 'pg_type'::regclass IN (classid, refclassid));
  IF FOUND THEN
    RETURN blindrank_whole(whole.refclassid, whole.refobjid);
  END IF;
  RETURN blindrank_address(blindrank_class(catalog), id);
END $$;

-- The addresses of what PostgreSQL says that an object depends on.
CREATE FUNCTION pg_catalog.blindrank_needs(catalog regclass, id oid) RETURNS jsonb[] LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY(SELECT blindrank_whole(refclassid, refobjid) FROM pg_depend WHERE classid = catalog AND objid = id);
END $$;

-- A recipe's owner and privileges. Those of a relation's columns follow its own.
CREATE FUNCTION pg_catalog.blindrank_rights(owner oid, acl aclitem[], relation oid DEFAULT NULL) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN jsonb_build_object('Rights', jsonb_build_object('Owner', owner::bigint, 'Lists', (
    SELECT jsonb_agg(jsonb_build_object('Column', number, 'Grants', (
      SELECT jsonb_agg(jsonb_build_object('Grantee', grantee::bigint, 'Grantor', grantor::bigint,
        'Privileges', blindrank_privileges(item)) ORDER BY n)
      FROM unnest(list) WITH ORDINALITY AS i (item, n), LATERAL (SELECT * FROM aclexplode(ARRAY[item]) LIMIT 1) AS roles)) ORDER BY number)
    FROM (SELECT 0, acl UNION ALL SELECT attnum, attacl FROM pg_attribute WHERE attrelid = relation AND NOT attisdropped) AS l (number, list)
    WHERE list IS NOT NULL)));
END $$;

-- An item's letters. Version 17 added MAINTAIN, which all of a table's privileges then include.
CREATE FUNCTION pg_catalog.blindrank_privileges(item aclitem) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
  letters text := substring(item::text FROM '^(?:"(?:[^"]|"")*"|[^="]*)=([^/]*)/');
BEGIN
  IF current_setting('server_version_num')::integer >= 170000 THEN
    RETURN letters;
  END IF;
  RETURN letters || CASE WHEN letters = 'a*r*w*d*D*x*t*' THEN 'm*' WHEN replace(letters, '*', '') = 'arwdDxt' THEN 'm' ELSE '' END;
END $$;

-- A recipe's comments: the object's own, and its columns'.
CREATE FUNCTION pg_catalog.blindrank_comments(catalog regclass, id oid, relation oid DEFAULT NULL) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN jsonb_build_object('Comments', (
    SELECT jsonb_agg(jsonb_build_object('Column', number, 'Text', description) ORDER BY number) FROM (
      SELECT 0, description FROM pg_description WHERE objoid = id AND classoid = catalog AND objsubid = 0
      UNION ALL SELECT objsubid, description FROM pg_description WHERE objoid = relation AND classoid = 'pg_class'::regclass AND objsubid > 0
      UNION ALL SELECT 0, description FROM pg_shdescription WHERE objoid = id AND classoid = catalog) AS c (number, description)));
END $$;

-- The recipe of an object that is built in, or comes with another: only what users gave it.
CREATE FUNCTION pg_catalog.blindrank_decorations(catalog regclass, id oid, owner oid, acl aclitem[], relation oid DEFAULT NULL) RETURNS jsonb
LANGUAGE plpgsql STABLE AS $$
DECLARE
  given jsonb := blindrank_rights(NULL, acl, relation);
BEGIN
  IF owner IS DISTINCT FROM 10 THEN -- no user can comment on what the superuser owns
    given := given || blindrank_comments(catalog, id);
  END IF;
  IF jsonb_strip_nulls(given) = '{"Rights": {}}' OR id >= 16384 AND blindrank_built_in(id) THEN
    RETURN NULL;
  END IF;
  RETURN blindrank_recipe(catalog, id, 'privileges', NULL) || given || jsonb_build_object('Needs', ARRAY[blindrank_whole(catalog, id)]);
END $$;

-- A recipe's search_path. JOIN USING, NULLIF, CASE and IS DISTINCT FROM print no operator,
-- so the path has the schemas whose operators an expression uses more often than its text names them.
CREATE FUNCTION pg_catalog.blindrank_with_path(recipe jsonb, tree text) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  -- A comparison of rows prints one operator for all its columns, which only its bare name can be.
  statements text := regexp_replace(recipe->>'Create',
    '\) OPERATOR\(\\"(?:[^"\\]|\\"\\")*\\"\.([<>]=?|=|<>)\) (ROW\(|(?:ANY |ALL )?\( (?:SELECT|WITH|VALUES))', ') \1 \2', 'g');
BEGIN
  RETURN recipe || jsonb_build_object('Create', statements::jsonb, 'Path', (
    SELECT jsonb_agg(nspname ORDER BY nspname) FROM (
      SELECT nspname, count(*) AS uses
      FROM regexp_matches(tree, ':opnos? (?:\(o )?([0-9 ]*[0-9])', 'g') AS match, string_to_table(match[1], ' ') AS id
      JOIN pg_operator o ON o.oid = id::oid JOIN pg_namespace n ON n.oid = oprnamespace
      WHERE nspname <> 'pg_catalog' GROUP BY nspname) AS schemas
    WHERE uses >= cardinality(string_to_array(statements, trim(to_jsonb(format('OPERATOR(%I.', nspname))::text, '"')))));
END $$;

-- A list of options for WITH, or NULL.
CREATE FUNCTION pg_catalog.blindrank_options(options text[], prefix text DEFAULT '') RETURNS text LANGUAGE sql STABLE AS $$
  SELECT string_agg(format('%s%I = %L', prefix, option_name, option_value), ', ') FROM pg_options_to_table(options)
$$;

-- The quoted names of some of a relation's columns.
CREATE FUNCTION pg_catalog.blindrank_column_names(relation oid, numbers smallint[]) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT string_agg((SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = relation AND attnum = number), ', ' ORDER BY n)
    FROM unnest(numbers) WITH ORDINALITY AS c (number, n));
END $$;

-- A type, with its collation if that is not its own.
CREATE FUNCTION pg_catalog.blindrank_type(type oid, modifier integer, collation_id oid) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN concat(format_type(type, modifier),
    (SELECT ' COLLATE ' || collation_id::regcollation FROM pg_type WHERE oid = type AND typcollation <> collation_id));
END $$;

-- The names by which other recipes refer to a relation and its columns.
CREATE FUNCTION pg_catalog.blindrank_names(relation pg_class) RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN ARRAY[(SELECT nspname FROM pg_namespace WHERE oid = relation.relnamespace), relation.relname]
    || ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = relation.oid AND attnum > 0 ORDER BY attnum);
END $$;
