-- Following recipes, in a new sidecar. These run under blindrank_privileged.
--
-- Privileges, comments and memberships are written straight into the catalogs. GRANT could
-- not keep their grantors and their order, nor make those that only a history of grants can.

-- Makes objects in order, and gives the OID of each. It stops after the first that fails, and says why.
CREATE FUNCTION pg_catalog.blindrank_restore(recipes jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  recipe jsonb;
  outcomes json[] := '{}';
BEGIN
  FOR recipe IN SELECT * FROM jsonb_array_elements(recipes) LOOP
    BEGIN
      outcomes := outcomes || blindrank_follow(recipe);
    EXCEPTION WHEN OTHERS THEN
      RETURN to_json(outcomes || json_build_object('Code', SQLSTATE, 'Message', SQLERRM));
    END;
  END LOOP;
  RETURN to_json(outcomes);
END $$;

-- A domain keeps the text of its default, so names are quoted as usual here.
CREATE FUNCTION pg_catalog.blindrank_follow(recipe jsonb) RETURNS json LANGUAGE plpgsql
SET quote_all_identifiers = off SET check_function_bodies = off AS $$
DECLARE
  catalog regclass := to_regclass(recipe->>'Class'); -- NULL for a class that is no catalog
  statement text;
  id oid;
  relation oid; -- that has its columns
BEGIN
  IF recipe ? 'Path' THEN
    PERFORM set_config('search_path', format('pg_catalog, %s, pg_temp', string_agg(quote_ident(name), ', ')), true)
    FROM jsonb_array_elements_text(recipe->'Path') AS name;
  END IF;
  FOR statement IN SELECT * FROM jsonb_array_elements_text(recipe->'Create') LOOP
    EXECUTE statement;
  END LOOP;
  PERFORM set_config('search_path', 'pg_catalog, pg_temp', true);
  EXECUTE recipe->>'Locate' INTO STRICT id;

  relation := CASE catalog WHEN 'pg_class'::regclass THEN id WHEN 'pg_type'::regclass THEN (SELECT typrelid FROM pg_type WHERE oid = id) END;
  IF recipe ? 'Rights' THEN
    PERFORM blindrank_set_owner(catalog, id, (recipe->'Rights'->>'Owner')::oid);
    PERFORM blindrank_set_lists(catalog, id, recipe->'Rights'->'Lists');
  END IF;
  IF recipe->>'Class' IN ('pg_proc', 'function_body') THEN
    PERFORM blindrank_mask(id);
  END IF;
  IF recipe ? 'Comments' OR catalog IN ('pg_namespace'::regclass, 'pg_extension'::regclass) AND recipe->'Rights' ? 'Owner' THEN
    PERFORM blindrank_set_comments(catalog, id, relation, recipe->'Comments');
  END IF;
  IF recipe ? 'Mark' THEN
    PERFORM blindrank_set_mark(id, recipe->'Mark');
    RETURN blindrank_position(id);
  END IF;
  RETURN json_build_object('OID', id::bigint);
END $$;

-- Notes that an object depends on a role, which keeps the role from being dropped.
CREATE FUNCTION pg_catalog.blindrank_depend(catalog regclass, id oid, part integer, role oid, reason "char") RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pg_shdepend SELECT CASE WHEN relisshared THEN 0 ELSE (SELECT oid FROM pg_database WHERE datname = current_database()) END,
    catalog, id, part, 'pg_authid'::regclass, role, reason
  FROM pg_class WHERE oid = catalog AND role >= 16384;
END $$;

CREATE FUNCTION pg_catalog.blindrank_set_owner(catalog regclass, id oid, owner oid) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  CASE
  WHEN owner IS NULL THEN
  WHEN catalog = 'pg_extension'::regclass THEN
    UPDATE pg_extension SET extowner = owner WHERE oid = id;
    PERFORM blindrank_depend(catalog, id, 0, owner, 'o');
  WHEN catalog = 'pg_default_acl'::regclass THEN
    UPDATE pg_default_acl SET defaclrole = owner WHERE oid = id;
    PERFORM blindrank_depend(catalog, id, 0, owner, 'o');
  ELSE
    EXECUTE (SELECT format('ALTER %s %s OWNER TO %s', replace(type, 'aggregate', 'routine'), identity, owner::regrole)
      FROM pg_identify_object(catalog, id, 0));
  END CASE;
END $$;

-- Sets the privileges on an object, and on its columns. Column 0 is the object.
CREATE FUNCTION pg_catalog.blindrank_set_lists(catalog regclass, id oid, lists jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  columns jsonb := '{"pg_class": ["relacl", "relowner"], "pg_type": ["typacl", "typowner"], "pg_namespace": ["nspacl", "nspowner"],
    "pg_database": ["datacl", "datdba"], "pg_default_acl": ["defaclacl", "defaclrole"], "pg_proc": ["proacl", "proowner"],
    "pg_language": ["lanacl", "lanowner"]}'::jsonb->blindrank_class(catalog);
  unknown text := CASE WHEN current_setting('server_version_num')::integer < 170000 THEN 'm\*?' ELSE '^$' END;
  list record;
  acl aclitem[];
  owner oid;
BEGIN
  FOR list IN SELECT * FROM jsonb_to_recordset(lists) AS l ("Column" integer, "Grants" jsonb) LOOP
    acl := ARRAY(
      SELECT format('%s=%s/%s', nullif("Grantee", 0)::regrole, regexp_replace("Privileges", unknown, ''), "Grantor"::regrole)::aclitem
      FROM jsonb_to_recordset(list."Grants") AS g ("Grantee" oid, "Grantor" oid, "Privileges" text));
    IF acl = '{}' THEN -- SQL's empty array has no dimension, and a list of privileges must have one
      acl := acldefault('c', 10);
    END IF;
    IF list."Column" = 0 THEN
      EXECUTE format('UPDATE %s SET %I = $2 WHERE oid = $1', catalog, columns->>0) USING id, acl;
    ELSE
      UPDATE pg_attribute SET attacl = acl WHERE attrelid = id AND attnum = list."Column";
    END IF;
    EXECUTE format('SELECT %I FROM %s WHERE oid = $1', columns->>1, catalog) INTO owner USING id;
    PERFORM blindrank_depend(catalog, id, list."Column", role, 'a') FROM (
      SELECT DISTINCT unnest(ARRAY[grantee, grantor]) FROM aclexplode(acl)) AS named (role) WHERE role <> owner;
  END LOOP;
END $$;

CREATE FUNCTION pg_catalog.blindrank_set_comments(catalog regclass, id oid, relation oid, comments jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF (SELECT relisshared FROM pg_class WHERE oid = catalog) THEN
    INSERT INTO pg_shdescription VALUES (id, catalog, comments->0->>'Text');
    RETURN;
  END IF;
  DELETE FROM pg_description WHERE objoid = id AND classoid = catalog;
  INSERT INTO pg_description
  SELECT CASE "Column" WHEN 0 THEN id ELSE relation END, CASE "Column" WHEN 0 THEN catalog ELSE 'pg_class' END, "Column", "Text"
  FROM jsonb_to_recordset(comments) AS c ("Column" integer, "Text" text);
END $$;

-- A mark from format 2 may be one that a later ALTER SEQUENCE left out of bounds.
CREATE FUNCTION pg_catalog.blindrank_set_mark(sequence oid, mark jsonb) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM setval(sequence, least(greatest((mark->'Last')::bigint, seqmin), seqmax), (mark->'Called')::boolean)
  FROM pg_sequence WHERE seqrelid = sequence;
END $$;

CREATE FUNCTION pg_catalog.blindrank_grant_role(role regrole, member regrole, grantor regrole, admin boolean, inherit boolean, settable boolean)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  id oid;
BEGIN
  grantor := coalesce(grantor, 10::regrole);
  IF current_setting('server_version_num')::integer < 160000 THEN
    IF NOT settable OR NOT inherit AND (SELECT rolinherit FROM pg_authid WHERE oid = member) THEN
      RAISE feature_not_supported USING MESSAGE = 'a membership without INHERIT or SET needs PostgreSQL 16';
    END IF;
    INSERT INTO pg_auth_members VALUES (role, member, grantor, admin);
    RETURN;
  END IF;
  id := pg_nextoid('pg_auth_members', 'oid', 'pg_auth_members_oid_index');
  inherit := coalesce(inherit, (SELECT rolinherit FROM pg_authid WHERE oid = member));
  INSERT INTO pg_auth_members VALUES (id, role, member, grantor, admin, inherit, coalesce(settable, true));
  PERFORM blindrank_depend('pg_auth_members', id, 0, grantor, 'a');
END $$;

-- Until version 16, CREATEROLE let a role manage every other. Now that takes the ADMIN
-- option, which no client could give, so those roles get it for all that were in use.
CREATE FUNCTION pg_catalog.blindrank_keep_administrators() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  pair record;
BEGIN
  FOR pair IN
    SELECT managed.oid::regrole AS role, manager.oid::regrole AS manager FROM pg_authid manager, pg_authid managed
    WHERE manager.rolcreaterole AND NOT manager.rolsuper AND (NOT blindrank_built_in(managed.oid)
      OR managed.oid < 16384 AND EXISTS (SELECT FROM pg_auth_members WHERE roleid = managed.oid AND NOT blindrank_built_in(member)))
    ORDER BY manager.oid, managed.oid
  LOOP
    BEGIN
      EXECUTE format('GRANT %s TO %s WITH ADMIN true%s', pair.role, pair.manager, CASE WHEN NOT EXISTS (
        SELECT FROM pg_auth_members WHERE (roleid, member, grantor) = (pair.role::oid, pair.manager::oid, 10::oid)) THEN ', INHERIT false, SET false' END);
    EXCEPTION WHEN invalid_grant_operation THEN -- it would be a member of itself
    END;
  END LOOP;
END $$;

-- The query of a view whose own could not be restored.
CREATE FUNCTION pg_catalog.blindrank_missing() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  RAISE object_not_in_prerequisite_state USING MESSAGE = 'the query of this view could not be restored',
    HINT = 'See the warning at login. Install what it needs and restart the proxy, or replace the view.';
END $$;

-- The OIDs of the text search configurations and dictionaries, which values of regconfig and
-- regdictionary are. They differ between installations.
CREATE FUNCTION pg_catalog.blindrank_text_search() RETURNS json LANGUAGE sql AS $$
  SELECT json_object_agg(name, oid::bigint) FROM (
    SELECT 'configuration ' || cfgname, oid FROM pg_ts_config UNION ALL SELECT 'dictionary ' || dictname, oid FROM pg_ts_dict) AS o (name, oid)
$$;

-- Gives them the OIDs that they had, and those that are new ones that were never in use.
CREATE FUNCTION pg_catalog.blindrank_pin_text_search(pinned jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  taken bigint[] := ARRAY(SELECT value::bigint FROM jsonb_each(pinned));
  spare bigint := (SELECT max(value::text::bigint) FROM (SELECT * FROM jsonb_each(pinned) UNION SELECT * FROM jsonb_each(blindrank_text_search()::jsonb)) AS o);
  moves jsonb; -- the new OID, by the old
BEGIN
  SELECT jsonb_object_agg(old, coalesce((pinned->key)::bigint, spare + n)) INTO moves
  FROM json_each_text(blindrank_text_search()) WITH ORDINALITY AS o (key, old, n)
  WHERE coalesce(pinned->>key <> old, old::bigint = ANY (taken));
  IF moves IS NULL THEN
    RETURN;
  END IF;
  -- They go by way of OIDs that nothing has, as two cannot have one even for a moment.
  PERFORM blindrank_move_text_search(jsonb_object_agg(key, key::bigint + (1 << 30))) FROM jsonb_each(moves);
  PERFORM blindrank_move_text_search(jsonb_object_agg(key::bigint + (1 << 30), value)) FROM jsonb_each(moves);
END $$;

CREATE FUNCTION pg_catalog.blindrank_move_text_search(moves jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  catalogs oid[] := ARRAY['pg_ts_config'::regclass, 'pg_ts_dict'::regclass];
  place record;
BEGIN
  FOR place IN VALUES
    ('pg_ts_config', 'oid', 'true'), ('pg_ts_dict', 'oid', 'true'), ('pg_ts_config_map', 'mapcfg', 'true'), ('pg_ts_config_map', 'mapdict', 'true'),
    ('pg_depend', 'objid', 'classid = ANY ($2)'), ('pg_depend', 'refobjid', 'refclassid = ANY ($2)'), ('pg_description', 'objoid', 'classoid = ANY ($2)')
  LOOP
    EXECUTE format('UPDATE %I SET %2$I = ($1->>%2$I::text)::oid WHERE $1 ? %2$I::text AND %3$s', place.column1, place.column2, place.column3)
    USING moves, catalogs;
  END LOOP;
END $$;
