-- Whether a function is one that a user wrote, and not PostgreSQL's, an extension's or the proxy's.
CREATE FUNCTION pg_catalog.blindrank_users_own(function oid) RETURNS boolean LANGUAGE sql STABLE
RETURN function >= 16384 AND EXISTS (SELECT FROM pg_proc WHERE oid = function AND proowner <> 10 AND pronamespace <> 11);

-- Keeps users' triggers from firing while the proxy itself fills or empties a shadow.
CREATE FUNCTION pg_catalog.blindrank_mute_triggers(mute boolean) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM set_config('session_replication_role', CASE WHEN mute THEN 'replica' ELSE 'origin' END, true);
END $$;
