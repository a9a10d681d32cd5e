-- Reading the latest definitions from a transaction that keeps one snapshot.
--
-- In REPEATABLE READ and SERIALIZABLE, SQL over pg_class and its kin sees the
-- transaction's old snapshot, though statements act on the latest definitions.

-- Whether another transaction may have committed since the snapshot was taken.
CREATE FUNCTION pg_catalog.blindrank_stale() RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
  first_unseen bigint := pg_snapshot_xmax(pg_current_snapshot())::text;
BEGIN
  IF current_setting('transaction_isolation') IN ('read committed', 'read uncommitted') THEN
    RETURN false;
  END IF;
  IF EXISTS (SELECT FROM pg_snapshot_xip(pg_current_snapshot()) AS running WHERE pg_xact_status(running) = 'committed') THEN
    RETURN true;
  END IF;
  FOR i IN 0..1000 LOOP
    EXIT WHEN pg_xact_status((first_unseen + i)::text::xid8) = 'committed';
  END LOOP;
  RETURN true;
EXCEPTION WHEN invalid_parameter_value THEN -- it has passed the newest transaction
  RETURN false;
END $$;

CREATE FUNCTION pg_catalog.blindrank_answer(query text, argument jsonb) RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
  answer json;
BEGIN
  EXECUTE query INTO answer USING argument;
  RETURN answer;
END $$;

CREATE FUNCTION pg_catalog.blindrank_throw_answer(query text, argument jsonb) RETURNS integer LANGUAGE plpgsql STABLE AS $$
BEGIN
  RAISE SQLSTATE 'BR001' USING DETAIL = coalesce(blindrank_answer(query, argument), 'null');
END $$;

-- PostgreSQL runs a foreign key's action under a fresh snapshot (see ri_PerformCheck),
-- and a STABLE function inherits it. The exception carries the answer out, and undoes
-- the table.
CREATE FUNCTION pg_catalog.blindrank_answer_afresh(query text, argument jsonb) RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  answer text;
BEGIN
  EXECUTE format('CREATE TEMPORARY TABLE blindrank_afresh (id integer PRIMARY KEY,
    parent integer DEFAULT blindrank_throw_answer(%L, %L) REFERENCES pg_temp.blindrank_afresh ON DELETE SET DEFAULT)', query, argument);
  EXECUTE 'INSERT INTO pg_temp.blindrank_afresh VALUES (1, NULL), (2, 1)';
  EXECUTE 'DELETE FROM pg_temp.blindrank_afresh WHERE id = 1';
EXCEPTION WHEN SQLSTATE 'BR001' THEN
  GET STACKED DIAGNOSTICS answer = PG_EXCEPTION_DETAIL;
  RETURN answer;
END $$;

-- Runs a query that gives one JSON value, with the argument as $1. It sees all that has
-- committed, and the transaction's own changes. The functions that it calls must be STABLE.
CREATE FUNCTION pg_catalog.blindrank_latest(query text, argument jsonb) RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  -- Locking an object brings the session's caches of the catalog up to date.
  PERFORM pg_get_object_address('schema', '{pg_catalog}', '{}');
  IF NOT blindrank_stale() THEN
    RETURN blindrank_answer(query, argument);
  END IF;
  IF current_setting('transaction_read_only')::boolean THEN
    RAISE serialization_failure USING MESSAGE = 'could not serialize access due to concurrent changes',
      HINT = 'Run the transaction again, and do not make it read-only after it has changed a definition.';
  END IF;
  RETURN blindrank_answer_afresh(query, argument);
END $$;

-- Runs a query as a superuser, for a caller that has the proxy's key. Under these
-- settings PostgreSQL prints SQL that any later version reads back alike.
CREATE FUNCTION pg_catalog.blindrank_privileged(key text, query text, argument jsonb) RETURNS json LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = on SET standard_conforming_strings = on
SET DateStyle = ISO SET IntervalStyle = postgres SET TimeZone = UTC SET extra_float_digits = 3 SET bytea_output = hex
SET lc_monetary = 'C' SET xmloption = content SET array_nulls = on SET transform_null_equals = off
SET client_min_messages = error AS $$
DECLARE
  answer json;
BEGIN
  IF sha256(convert_to(key, 'UTF8')) IS DISTINCT FROM blindrank_key_hash() THEN
    RAISE insufficient_privilege;
  END IF;
  EXECUTE query INTO answer USING argument;
  RETURN answer;
END $$;
