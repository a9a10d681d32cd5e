-- How rows get into shadows and spools, and out again. See helpers.sql for where these live.
-- What they need of a definition is passed in: the caller's snapshot may have an older one.

-- Runs an INSERT of stored rows into their shadow, which returns where each went. Another
-- session may have the same rows there for a moment, which is no lock of the user's.
CREATE FUNCTION pg_catalog.blindrank_load(statement text, rows anyarray) RETURNS SETOF tid
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = 0 AS $$
BEGIN
  RETURN QUERY EXECUTE statement USING rows;
END $$;

-- PostgreSQL checks a row when it is written, and never again. So while stored rows are
-- loaded, the checks that may have lapsed are hidden, under a type that nothing reads.
-- ALTER TABLE would do that only under a lock that stops every other session.
CREATE FUNCTION pg_catalog.blindrank_suspend_checks(shadow oid, types oid[], suspend boolean) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = 0 AS $$
  WITH changed AS (
    UPDATE pg_constraint SET contype = CASE WHEN suspend THEN 'C' ELSE 'c' END::"char"
    WHERE (conrelid = shadow OR contypid = ANY (types)) AND contype::text = CASE WHEN suspend THEN 'c' ELSE 'C' END
      AND (NOT convalidated OR blindrank_may_lapse(conbin))
    RETURNING conrelid)
  UPDATE pg_class SET relchecks = relchecks + CASE WHEN suspend THEN -checks ELSE checks END
  FROM (SELECT count(*) FROM changed WHERE conrelid = shadow) AS c (checks)
  WHERE oid = shadow AND checks > 0
$$;

-- Gives a spool's column a domain over its type, without running the domain's checks.
CREATE FUNCTION pg_catalog.blindrank_relabel(spool regclass, name name, domain oid) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
  UPDATE pg_attribute SET atttypid = domain, atttypmod = -1 WHERE attrelid = spool AND attname = name
$$;

-- Makes a temporary table with a shadow's columns, and no index or check.
CREATE FUNCTION pg_catalog.blindrank_copy(shadow regclass, name text, with_defaults boolean) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('CREATE TEMP TABLE %I (LIKE %s %s); GRANT ALL ON pg_temp.%1$I TO PUBLIC', name, shadow,
    CASE WHEN with_defaults THEN 'INCLUDING DEFAULTS INCLUDING GENERATED INCLUDING IDENTITY' END);
END $$;

-- For a role that may write a table but not read it: the rows of its shadow, and what
-- became of those that were loaded.
CREATE FUNCTION pg_catalog.blindrank_contents(shadow regclass, row_type anyelement) RETURNS TABLE (place tid, content anyelement)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY EXECUTE format('SELECT ctid, s.*::%s FROM %s s', pg_typeof(row_type), shadow);
END $$;

CREATE FUNCTION pg_catalog.blindrank_fates(query text, loaded tid[], shadow text, row_type anyelement)
RETURNS TABLE (n bigint, place tid, content anyelement)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY EXECUTE query USING loaded, shadow;
END $$;

-- A foreign key's action runs with the rights of its table's owner, and so do a user's
-- functions in its indexes. This makes a temporary function that has them, for the proxy
-- to call. Its body is not read until then: that may run a domain's check.
CREATE FUNCTION pg_catalog.blindrank_as_owner(owner regrole, name text, signature text, body text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET check_function_bodies = off
SET client_min_messages = error AS $$
BEGIN
  EXECUTE format('CREATE FUNCTION pg_temp.%I %s LANGUAGE sql SECURITY DEFINER AS %L', name, signature, body);
  EXECUTE format('ALTER FUNCTION pg_temp.%I OWNER TO %s', name, owner);
END $$;

CREATE FUNCTION pg_catalog.blindrank_drop_function(name text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('DROP FUNCTION pg_temp.%I', name);
END $$;

CREATE FUNCTION pg_catalog.blindrank_empty(shadow regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('DELETE FROM %s', shadow);
END $$;

-- Loading evaluates a user's expressions. Only immutable ones are left, but even those get no superuser.
ALTER FUNCTION pg_catalog.blindrank_load OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_contents OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_fates OWNER TO blindrank_shadows;
