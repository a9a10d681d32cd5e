-- How the proxy learns what users' functions have done: see package routine. A function
-- with no search_path of its own runs under the user's, and so qualifies its names.

-- Sends the proxy a note. Each names the one before, and a setting names the last. A rollback
-- changes that back, so the chain from it has just the notes of what still stands.
CREATE FUNCTION pg_catalog.blindrank_note(content json) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  previous pg_catalog.text := pg_catalog.current_setting('blindrank.last_note', true);
  id pg_catalog.text := pg_catalog.set_config('blindrank.last_note', pg_catalog.gen_random_uuid()::pg_catalog.text, true);
BEGIN
  RAISE INFO SQLSTATE 'BR003' USING MESSAGE = pg_catalog.json_build_object('ID', id, 'Previous', previous, 'Content', content);
END $$;

-- The proxy rolls a write back in the sidecar, and must then send its notifications again.
UPDATE pg_catalog.pg_proc SET proname = 'blindrank_notify' WHERE oid = 'pg_catalog.pg_notify'::regproc;
CREATE OR REPLACE FUNCTION pg_catalog.pg_notify(text, text) RETURNS void LANGUAGE plpgsql PARALLEL UNSAFE AS $$
BEGIN
  PERFORM pg_catalog.blindrank_notify($1, $2);
  PERFORM pg_catalog.blindrank_note(pg_catalog.json_build_object('Channel', $1, 'Payload', $2));
END $$;

-- Lets functions run definitions, or stops them. No user can forge the mark, as it is a
-- superuser's setting; at either value it logs nothing.
CREATE FUNCTION pg_catalog.blindrank_allow_definitions(allowed boolean) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM set_config('log_min_duration_sample', CASE WHEN allowed THEN '2147483647' ELSE '-1' END, true);
  -- To choose an index's workers PostgreSQL plans a scan of its table, which the guard would refuse.
  PERFORM set_config('max_parallel_maintenance_workers', CASE WHEN allowed THEN '0' END, true);
END $$;

CREATE FUNCTION pg_catalog.blindrank_may_define() RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('log_min_duration_sample') <> '-1';

-- Notes each definition that a user's function runs. Its text is in the call stack.
CREATE FUNCTION pg_catalog.blindrank_before_definition() RETURNS event_trigger LANGUAGE plpgsql AS $$
DECLARE
  stack pg_catalog.text;
BEGIN
  GET DIAGNOSTICS stack = PG_CONTEXT;
  -- The superuser runs only the proxy's own definitions, and extensions' scripts.
  IF NOT pg_catalog.blindrank_has_routine(stack) OR current_user = pg_catalog.pg_get_userbyid(10) THEN
    RETURN;
  END IF;
  IF NOT pg_catalog.blindrank_may_define() THEN
    PERFORM pg_catalog.blindrank_refuse(pg_catalog.format('a function cannot run %s here', TG_TAG),
      'Call it with DO, CALL, or a SELECT that names no encrypted table.');
  END IF;
  -- The definition runs before the proxy sees it, and a spool may have rows that the role cannot read.
  IF stack ~* 'blindrank_spool_|U&"' THEN
    PERFORM pg_catalog.blindrank_refuse('a function cannot run a definition that names a table of the proxy''s, or has Unicode escapes in a name',
      'Run it as a statement of its own.');
  END IF;
  PERFORM pg_catalog.blindrank_note(pg_catalog.json_build_object(
    'Stack', stack, 'Role', current_user, 'Path', pg_catalog.current_setting('search_path')));
END $$;

-- A text that changes when the transaction writes a temporary table, or changes a role or a database.
CREATE FUNCTION pg_catalog.blindrank_effects() RETURNS text LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN (
    SELECT concat(string_agg(concat(id, ':', writes), ' ' ORDER BY id)) FROM (
      SELECT unnest('{pg_authid, pg_auth_members, pg_database, pg_db_role_setting, pg_shdescription}'::regclass[])::oid
      UNION ALL SELECT objid FROM pg_depend
      WHERE refclassid = 'pg_namespace'::regclass AND refobjid = pg_my_temp_schema() AND classid = 'pg_class'::regclass
        AND NOT starts_with((pg_identify_object(classid, objid, 0)).name, 'blindrank_')
    ) AS watched (id), LATERAL (
      SELECT pg_stat_get_xact_tuples_inserted(id) + pg_stat_get_xact_tuples_updated(id) + pg_stat_get_xact_tuples_deleted(id)) AS w (writes)
    WHERE writes > 0);
END $$;

-- The relations that the transaction has locked against writes, as a definition does, and
-- for each whether it is a sequence that has left its start.
CREATE FUNCTION pg_catalog.blindrank_altered() RETURNS json LANGUAGE plpgsql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN (
    SELECT json_object_agg(relation, coalesce((
      SELECT blindrank_position(relation)->'Mark' <> jsonb_build_object('Last', seqstart, 'Called', false)
      FROM pg_sequence WHERE seqrelid = relation LIMIT 1), false))
    FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation >= 16384
      AND mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock'));
END $$;

-- Whether a function of one of some names, a trigger on one of some tables, or any function that
-- their text calls, has a NOTIFY statement. Unlike pg_notify, that sends no note.
CREATE FUNCTION pg_catalog.blindrank_has_notify(names name[], tables oid[]) RETURNS boolean LANGUAGE plpgsql STABLE
SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN EXISTS (
    WITH RECURSIVE reached (id) AS (
      SELECT oid FROM pg_proc WHERE proname = ANY (names) AND oid >= 16384
      UNION SELECT tgfoid FROM pg_trigger WHERE tgrelid = ANY (tables) AND NOT tgisinternal AND tgenabled <> 'D'
      UNION SELECT unnest(ARRAY(
        SELECT oid FROM pg_proc WHERE oid >= 16384 AND proname = coalesce(replace(called[1], '""', '"'), lower(called[2]))::name))
      FROM reached, regexp_matches((SELECT concat(prosrc, pg_get_function_sqlbody(id)) FROM pg_proc WHERE oid = id),
        '(?:"((?:[^"]|"")+)"|([\w$]+))\s*\(', 'g') AS called
    )
    SELECT FROM pg_proc WHERE oid = ANY (ARRAY(TABLE reached))
    AND regexp_replace(prosrc, '--[^\n]*', '', 'g') ~* '(^|;|\m(BEGIN|THEN|ELSE|LOOP|EXECUTE\s+(format\s*\(\s*)?''))\s*NOTIFY\s');
END $$;
