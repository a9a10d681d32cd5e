-- How rows get into shadows and spools, and out again. See helpers.sql for where these live.
-- What they need of a definition is passed in: the caller's snapshot may have an older one.

-- Puts stored rows into their shadow, and returns where each went. Another session
-- may have the same rows there for a moment, which is no lock of the user's.
CREATE FUNCTION pg_catalog.blindrank_load(shadow regclass, columns text, rows anyarray) RETURNS SETOF tid
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = 0 AS $$
BEGIN
  RETURN QUERY EXECUTE format('INSERT INTO %s %s OVERRIDING SYSTEM VALUE SELECT %s FROM unnest($1) RETURNING ctid',
    shadow, '(' || nullif(columns, '') || ')', columns) USING rows;
END $$;

-- PostgreSQL checks a row when it is written, and never again. So while stored rows are
-- loaded, the checks that may have lapsed are hidden, under a type that nothing reads.
-- ALTER TABLE would do that only under a lock that stops every other session.
CREATE FUNCTION pg_catalog.blindrank_suspend_checks(shadow oid, types oid[], suspend boolean) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET lock_timeout = 0 AS $$
  WITH changed AS (
    UPDATE pg_constraint SET contype = CASE WHEN suspend THEN 'C' ELSE 'c' END::"char"
    WHERE (conrelid = shadow OR contypid = ANY (types)) AND contype::text = CASE WHEN suspend THEN 'c' ELSE 'C' END
      AND blindrank_may_lapse(conbin)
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

-- For a role that may write a table but not read it: the rows of its shadow
-- that were not loaded, and what became of those that were.
CREATE FUNCTION pg_catalog.blindrank_added(shadow regclass, row_type anyelement, loaded tid[]) RETURNS TABLE (place tid, content anyelement)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY EXECUTE format('SELECT ctid, s.*::%s FROM %s s WHERE ctid <> ALL ($1)', pg_typeof(row_type), shadow) USING loaded;
END $$;

CREATE FUNCTION pg_catalog.blindrank_fates(query text, loaded tid[], shadow text) RETURNS TABLE (n bigint, successor tid, locker xid)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN QUERY EXECUTE query USING loaded, shadow;
END $$;

-- A foreign key's action runs with the rights of its table's owner. This makes a
-- temporary function that has them. The proxy calls it, and rolls both back.
CREATE FUNCTION pg_catalog.blindrank_as_owner(owner regrole, name text, parameters text, action text) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('CREATE FUNCTION pg_temp.%I(%s) RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %L',
    name, parameters, action);
  EXECUTE format('ALTER FUNCTION pg_temp.%I OWNER TO %s', name, owner);
END $$;

CREATE FUNCTION pg_catalog.blindrank_empty(shadow regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('DELETE FROM %s', shadow);
END $$;

-- Loading evaluates a user's expressions. Only immutable ones are left, but even those get no superuser.
ALTER FUNCTION pg_catalog.blindrank_load OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_added OWNER TO blindrank_shadows;
ALTER FUNCTION pg_catalog.blindrank_fates OWNER TO blindrank_shadows;
