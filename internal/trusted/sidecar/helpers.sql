-- What the proxy asks of a session. The functions live in pg_catalog, where \df
-- and pg_dump do not list them and no search_path can replace them. The proxy
-- refuses any statement that names one.

CREATE FUNCTION pg_catalog.blindrank_lock(shadow regclass, mode text) RETURNS void LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  IF (pg_identify_object('pg_class'::regclass, shadow, 0)).type IS DISTINCT FROM 'materialized view' THEN
    EXECUTE format('LOCK %s IN %s MODE', shadow, mode);
  ELSIF mode = 'ACCESS SHARE' THEN -- LOCK does not take a materialised view, but finding its address locks it
    PERFORM pg_get_object_address(type, object_names, object_args) FROM pg_identify_object_as_address('pg_class'::regclass, shadow, 0);
  ELSE -- and so does this, exclusively, though it changes nothing
    EXECUTE format('ALTER MATERIALIZED VIEW %s SET SCHEMA %s', shadow, (pg_identify_object('pg_class'::regclass, shadow, 0)).schema);
  END IF;
END $$;
