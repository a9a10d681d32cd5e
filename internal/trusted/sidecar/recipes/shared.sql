-- The recipes of the objects that all databases share.

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_authid(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_recipe('pg_authid', id, 'roles',
        CASE WHEN NOT blindrank_built_in(id) THEN concat_ws(' ', 'CREATE ROLE', quote_ident(rolname),
          CASE WHEN NOT rolinherit THEN 'NOINHERIT' END, CASE WHEN rolcreaterole THEN 'CREATEROLE' END,
          CASE WHEN rolcreatedb THEN 'CREATEDB' END, CASE WHEN rolcanlogin THEN 'LOGIN' END, 'CONNECTION LIMIT ' || rolconnlimit,
          'PASSWORD ' || quote_literal(rolpassword), 'VALID UNTIL ' || quote_literal(rolvaliduntil)) END,
        (SELECT format('INSERT INTO pg_db_role_setting VALUES (0, %L::regrole, %L)', id::regrole, setconfig)
          FROM pg_db_role_setting WHERE setdatabase = 0 AND setrole = id))
      || blindrank_comments('pg_authid', id)
    FROM pg_authid WHERE oid = id);
END $$;

-- The roles that one is a member of. Before version 16 a membership has no options but
-- ADMIN, and its grantor may be gone.
CREATE FUNCTION pg_catalog.blindrank_recipe_memberships(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  statements text[] := ARRAY(
    SELECT format('SELECT blindrank_grant_role(%L, %L, %L, %L, %L, %L)', roleid::regrole, member::regrole,
      (SELECT oid::regrole FROM pg_authid WHERE oid = grantor), admin_option, to_jsonb(m)->>'inherit_option', to_jsonb(m)->>'set_option')
    FROM pg_auth_members m WHERE member = id AND roleid IN (SELECT oid FROM pg_authid) ORDER BY 1);
BEGIN
  IF statements = '{}' OR NOT EXISTS (SELECT FROM pg_authid WHERE oid = id) OR id >= 16384 AND blindrank_built_in(id) THEN
    RETURN NULL;
  END IF;
  RETURN blindrank_recipe('pg_authid', id, 'memberships', VARIADIC statements) || jsonb_build_object('Label', 'the memberships of ' || id::regrole);
END $$;

-- No user can change a template, so every database is made from template0.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_database(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  d pg_database := (SELECT d FROM pg_database d WHERE oid = id AND datconnlimit <> -2); -- which marks one that is half dropped
  locale text := quote_literal(coalesce(to_jsonb(d)->>'datlocale', to_jsonb(d)->>'daticulocale'));
BEGIN
  IF d.oid IS NULL OR blindrank_built_in(id) AND d.datistemplate THEN
    RETURN NULL;
  ELSIF blindrank_built_in(id) THEN
    RETURN blindrank_recipe('pg_database', id, 'databases', NULL) || jsonb_build_object('Names', ARRAY[d.datname]);
  END IF;
  RETURN blindrank_recipe('pg_database', id, 'databases', concat_ws(' ',
      format('CREATE DATABASE %I TEMPLATE template0 ENCODING %L LC_COLLATE %L LC_CTYPE %L',
        d.datname, pg_encoding_to_char(d.encoding), d.datcollate, d.datctype),
      CASE d.datlocprovider WHEN 'i' THEN 'LOCALE_PROVIDER icu ICU_LOCALE ' || locale WHEN 'b' THEN 'LOCALE_PROVIDER builtin BUILTIN_LOCALE ' || locale END,
      'ICU_RULES ' || quote_literal(to_jsonb(d)->>'daticurules'),
      format('ALLOW_CONNECTIONS %L IS_TEMPLATE %L CONNECTION LIMIT %s', d.datallowconn::text, d.datistemplate::text, d.datconnlimit)))
    || blindrank_rights(d.datdba, d.datacl) || blindrank_comments('pg_database', id) || jsonb_build_object('Names', ARRAY[d.datname]);
END $$;

-- A database's settings, for all roles and for each. ALTER DATABASE would check the values
-- again, against objects that may since have gone.
CREATE FUNCTION pg_catalog.blindrank_recipe_database_settings(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  name text := (SELECT datname FROM pg_database WHERE oid = id AND datconnlimit <> -2 AND oid NOT IN (1, 4)); -- the templates
  statements text[] := ARRAY(
    SELECT format('INSERT INTO pg_db_role_setting SELECT oid, %L::regrole, %L FROM pg_database WHERE datname = %L', setrole::regrole, setconfig, name)
    FROM pg_db_role_setting WHERE setdatabase = id AND (setrole = 0 OR setrole IN (SELECT oid FROM pg_authid)) ORDER BY 1);
BEGIN
  IF name IS NULL OR statements = '{}' THEN
    RETURN NULL;
  END IF;
  RETURN blindrank_recipe('pg_database', id, 'settings', VARIADIC statements)
    || jsonb_build_object('Label', format('the settings of database %I', name), 'Needs', ARRAY[blindrank_address('pg_database', id)]);
END $$;
