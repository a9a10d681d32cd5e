-- The guards that keep users' functions away from shadows, spools and helpers. docs/functions.md
-- explains them. A function with no search_path of its own runs under the user's, and so qualifies its names.

-- Whether a function is one that a user wrote, and not PostgreSQL's, an extension's or the proxy's.
CREATE FUNCTION pg_catalog.blindrank_users_own(function oid) RETURNS boolean LANGUAGE sql STABLE
RETURN function >= 16384 AND EXISTS (SELECT FROM pg_proc WHERE oid = function AND proowner <> 10 AND pronamespace <> 11);

-- Whether a call stack has a user's function or DO block. No user's function may have a name that
-- starts as the proxy's do, and none is inlined. A statement's text can add lines, but hide none.
CREATE FUNCTION pg_catalog.blindrank_has_routine(stack text) RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN stack ~ '\n(SQL function "(?!blindrank_)|PL/pgSQL function (?!(pg_[a-z0-9_]+\.|"pg_[a-z0-9_]+"\.)?(blindrank_[a-z0-9_]+|"blindrank_[a-z0-9_]+")\())';

-- A function can catch the error. The proxy acts on the notice, which no setting holds back.
CREATE FUNCTION pg_catalog.blindrank_refuse(message text, hint text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  RAISE INFO SQLSTATE 'BR002' USING MESSAGE = message, HINT = hint;
  RAISE feature_not_supported USING MESSAGE = message, HINT = hint;
END $$;

CREATE FUNCTION pg_catalog.blindrank_refuse_table() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_catalog.blindrank_refuse('a function or DO block cannot read or change an encrypted table',
    'Name the table in the statement itself, and pass the function the values that it needs.');
END $$;

-- The planner calls this whenever it meets a guarded table: it is the expression of the table's statistics object.
-- It is IMMUTABLE for that alone. No other function may call it, as a plan would keep its result.
CREATE FUNCTION pg_catalog.blindrank_guard_read(is_shadow boolean) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
  stack pg_catalog.text;
BEGIN
  GET DIAGNOSTICS stack = PG_CONTEXT;
  IF NOT pg_catalog.blindrank_has_routine(stack) THEN
    RETURN true;
  END IF;
  -- PostgreSQL's own check of a new foreign key. The proxy runs that definition again, on the rows.
  IF is_shadow AND pg_catalog.blindrank_may_define()
    AND stack ~ '^[^\n]*\nSQL statement "SELECT fk\.[^\n]* fk LEFT OUTER JOIN [^\n]*\nSQL statement "' THEN
    RETURN true;
  END IF;
  PERFORM pg_catalog.blindrank_refuse_table();
END $$;

-- INSERT and TRUNCATE are not planned in that way, so they have a trigger.
CREATE FUNCTION pg_catalog.blindrank_guard_write() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  stack pg_catalog.text;
BEGIN
  GET DIAGNOSTICS stack = PG_CONTEXT;
  IF pg_catalog.blindrank_has_routine(stack) THEN
    PERFORM pg_catalog.blindrank_refuse_table();
  END IF;
  RETURN NULL;
END $$;

-- Every SECURITY DEFINER helper starts with this: see blindrank_install_guards.
CREATE FUNCTION pg_catalog.blindrank_guard_helper() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  stack pg_catalog.text;
BEGIN
  GET DIAGNOSTICS stack = PG_CONTEXT;
  IF pg_catalog.blindrank_has_routine(stack) THEN
    PERFORM pg_catalog.blindrank_refuse('a function cannot call those of the proxy', 'Leave out the functions whose names start with blindrank_.');
  END IF;
END $$;

-- Guards a new shadow or spool.
CREATE FUNCTION pg_catalog.blindrank_guard(c pg_class) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  is_shadow boolean := NOT starts_with(c.relname, 'blindrank_spool_');
  guard oid;
BEGIN
  EXECUTE format('CREATE STATISTICS pg_catalog.%I ON (pg_catalog.blindrank_guard_read(%s)) FROM %s', 'blindrank_' || c.oid, is_shadow::text, c.oid::regclass);
  IF c.relkind <> 'r' THEN
    RETURN;
  END IF;
  -- A spool needs this too: ON CONFLICT can return its rows.
  EXECUTE format('CREATE TRIGGER blindrank_guard BEFORE INSERT OR TRUNCATE ON %s EXECUTE FUNCTION pg_catalog.blindrank_guard_write()', c.oid::regclass);
  -- Its table's owner cannot see, drop or disable an internal trigger.
  UPDATE pg_trigger SET tgisinternal = true WHERE tgrelid = c.oid AND tgname = 'blindrank_guard' RETURNING oid INTO guard;
  UPDATE pg_depend SET deptype = 'i' WHERE classid = 'pg_trigger'::regclass AND objid = guard AND refclassid = 'pg_class'::regclass;
END $$;

-- A shadow has only some of the rows, so foreign keys are the proxy's to enforce. This leaves
-- the triggers of a table's new ones with no event to fire on.
CREATE FUNCTION pg_catalog.blindrank_disarm_keys(child oid) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  armed record;
BEGIN
  FOR armed IN
    UPDATE pg_trigger SET tgtype = 1, tgenabled = 'D'
    WHERE tgisinternal AND tgconstrrelid <> 0 AND tgtype <> 1 AND child IN (tgrelid, tgconstrrelid) RETURNING tgrelid, tgname
  LOOP -- unlike the UPDATE, this makes sessions read the trigger again
    EXECUTE format('ALTER TABLE %s ENABLE TRIGGER %I', armed.tgrelid::regclass, armed.tgname);
  END LOOP;
END $$;

-- Follows each statement that makes a table, a foreign key or a function, whoever runs it.
CREATE FUNCTION pg_catalog.blindrank_after_definition() RETURNS event_trigger LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  made record;
  c pg_class;
  copied name;
BEGIN
  FOR made IN SELECT DISTINCT classid, objid, command_tag, schema_name FROM pg_event_trigger_ddl_commands() ORDER BY command_tag DESC LOOP
    IF made.classid = 'pg_proc'::regclass THEN
      -- An inlined function is on no call stack. One with a list of settings is never inlined, and nothing prints this list.
      UPDATE pg_proc SET proconfig = '{NULL}' WHERE oid = made.objid AND proconfig IS NULL AND blindrank_users_own(oid)
        AND prolang = (SELECT oid FROM pg_language WHERE lanname = 'sql') AND NOT starts_with(proname, 'blindrank_');
    END IF;
    CONTINUE WHEN made.classid IS DISTINCT FROM 'pg_class'::regclass;
    SELECT * INTO c FROM pg_class WHERE oid = made.objid AND made.command_tag <> 'ALTER TABLE' AND relkind IN ('r', 'm');
    IF starts_with(c.relname, 'blindrank_spool_') THEN
      PERFORM blindrank_guard(c);
      CONTINUE;
    END IF;
    -- LIKE … INCLUDING ALL has copied another table's guard.
    FOR copied IN SELECT stxname FROM pg_statistic_guard WHERE stxrelid = c.oid LOOP
      EXECUTE format('DROP STATISTICS %s.%I', c.relnamespace::regnamespace, copied);
    END LOOP;
    CONTINUE WHEN made.schema_name = 'pg_temp';
    IF c.oid IS NOT NULL THEN
      PERFORM blindrank_guard(c);
    END IF;
    PERFORM blindrank_disarm_keys(made.objid);
  END LOOP;
END $$;

-- Keeps users' triggers from firing while the proxy itself fills or empties a shadow.
CREATE FUNCTION pg_catalog.blindrank_mute_triggers(mute boolean) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM set_config('session_replication_role', CASE WHEN mute THEN 'replica' ELSE 'origin' END, true);
END $$;

-- Runs once in each database, after all the other scripts.
CREATE FUNCTION pg_catalog.blindrank_install_guards() RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET allow_system_table_mods = on AS $$
BEGIN
  UPDATE pg_proc SET prosrc = format(CASE lanname WHEN 'sql' THEN 'SELECT pg_catalog.blindrank_guard_helper(); %s'
    ELSE 'BEGIN PERFORM pg_catalog.blindrank_guard_helper(); %s; END' END, rtrim(prosrc, E'; \n'))
  FROM pg_language l WHERE l.oid = prolang AND prosecdef AND starts_with(proname, 'blindrank_') AND prorettype <> 'event_trigger'::regtype;

  -- PostgreSQL knows these catalogs by their OIDs. \d, \dy and pg_dump go by their names, and find them empty.
  ALTER TABLE pg_statistic_ext RENAME TO pg_statistic_guard;
  CREATE TABLE pg_catalog.pg_statistic_ext (oid oid, stxrelid oid, stxname name, stxnamespace oid, stxowner oid,
    stxstattarget integer, stxkeys int2vector, stxkind "char"[], stxexprs text);
  ALTER TABLE pg_event_trigger RENAME TO pg_event_guard;
  CREATE TABLE pg_catalog.pg_event_trigger AS TABLE pg_event_guard WITH NO DATA;
  GRANT SELECT ON pg_statistic_ext, pg_event_trigger TO PUBLIC;
  -- A large object would be plaintext in the sidecar, and would not outlast it.
  REVOKE EXECUTE ON FUNCTION lo_creat, lo_create, lo_from_bytea FROM PUBLIC;
  -- pg_dump leaves out the privileges that an object began with.
  INSERT INTO pg_init_privs SELECT oid, tableoid, 0, 'i'::"char", relacl FROM pg_class WHERE oid IN ('pg_statistic_ext'::regclass, 'pg_event_trigger'::regclass)
    UNION ALL SELECT oid, tableoid, 0, 'i', proacl FROM pg_proc WHERE proname IN ('lo_creat', 'lo_create', 'lo_from_bytea');

  -- A member of these could use the proxy's files and run programs there, with COPY in a
  -- function. PostgreSQL knows them by their OIDs, so under others they grant nothing.
  UPDATE pg_authid SET oid = oid::integer + 5000
  WHERE rolname IN ('pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program') AND oid < 5000;

  CREATE EVENT TRIGGER blindrank_before_definition ON ddl_command_start EXECUTE FUNCTION blindrank_before_definition();
  CREATE EVENT TRIGGER blindrank_after_definition ON ddl_command_end
    WHEN TAG IN ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO', 'CREATE MATERIALIZED VIEW', 'ALTER TABLE',
      'CREATE FUNCTION', 'ALTER FUNCTION', 'ALTER ROUTINE')
    EXECUTE FUNCTION blindrank_after_definition();
  ALTER EVENT TRIGGER blindrank_before_definition ENABLE ALWAYS;
  ALTER EVENT TRIGGER blindrank_after_definition ENABLE ALWAYS;
END $$;
