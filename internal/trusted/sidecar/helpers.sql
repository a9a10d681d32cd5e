-- What the proxy asks of a session. The functions live in pg_catalog, where \df
-- and pg_dump do not list them and no search_path can replace them. The proxy
-- refuses any statement that names one.

CREATE FUNCTION pg_catalog.blindrank_lock(shadow regclass, mode text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('LOCK %s IN %s MODE', shadow, mode);
END $$;
