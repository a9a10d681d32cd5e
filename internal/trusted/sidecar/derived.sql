-- What the proxy does to shadows that no statement of PostgreSQL's can. These run under blindrank_privileged.

-- Turns a materialised view's shadow into a table, which can take rows.
-- The caller must hold a lock that keeps writers out, and call blindrank_close_view before it commits.
CREATE FUNCTION pg_catalog.blindrank_open_view(view oid) RETURNS json LANGUAGE sql AS $$
  UPDATE pg_class SET relkind = 'r', relhasrules = false WHERE oid = view RETURNING NULL::json
$$;

CREATE FUNCTION pg_catalog.blindrank_close_view(view oid) RETURNS json LANGUAGE sql AS $$
  UPDATE pg_class SET relkind = 'm', relhasrules = true WHERE oid = view RETURNING NULL::json
$$;

-- What REFRESH needs to know of a materialised view. It is NULL for any other relation.
CREATE FUNCTION pg_catalog.blindrank_materialised(view oid) RETURNS json LANGUAGE sql STABLE AS $$
  SELECT json_build_object('Query', blindrank_view(view), 'Owner', pg_get_userbyid(relowner), 'Populated', relispopulated,
    'Keyed', EXISTS (SELECT FROM pg_index WHERE indrelid = view AND indisunique AND indexprs IS NULL AND indpred IS NULL))
  FROM pg_class WHERE oid = view AND relkind = 'm'
$$;

-- Enables or disables the triggers of foreign keys on a table. They never fire, but the proxy goes by their state.
CREATE FUNCTION pg_catalog.blindrank_switch_keys(shadow oid, enable boolean) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  name text;
BEGIN
  FOR name IN SELECT json_array_elements_text(blindrank_latest(
    'SELECT json_agg(tgname) FROM pg_trigger WHERE tgrelid = $1::bigint::oid AND tgisinternal AND tgconstrrelid <> 0', to_jsonb(shadow::bigint)))
  LOOP
    EXECUTE format('ALTER TABLE %s %s TRIGGER %I', shadow::regclass, CASE WHEN enable THEN 'ENABLE' ELSE 'DISABLE' END, name);
  END LOOP;
END $$;
