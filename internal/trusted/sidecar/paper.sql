-- The paper's indexes have access methods of their own, so that \d and pg_dump print them.
-- Their lists are in storage. Here each is a GIN index that keeps no value, and has no
-- operator for the planner to use. (B-tree's handler refuses to build under another name.)

-- Tells GIN that a value has no keys, as void_in ignores its arguments and returns a null
-- pointer. It also stands for the support functions that only keys or a scan would need.
CREATE FUNCTION pg_catalog.blindrank_no_keys(internal) RETURNS internal LANGUAGE internal AS 'void_in';

-- pg_dump would print CREATE ACCESS METHOD for an OID of a user's. No release uses these.
INSERT INTO pg_catalog.pg_am (oid, amname, amhandler, amtype)
VALUES (9990, 'sectopk', 'ginhandler', 'i'), (9991, 'secjoin', 'ginhandler', 'i');

-- Only C can add options to WITH (…), so the first column's operator class stands for them.
-- Package paperindex has the same names.
DO $$
DECLARE
  method text;
  class text;
BEGIN
  FOREACH method IN ARRAY '{sectopk, secjoin}'::text[] LOOP
    FOREACH class IN ARRAY '{ehl_plus_key_bits_2048, ehl_plus_key_bits_3072, ehl_bits_key_bits_2048, ehl_bits_key_bits_3072}'::text[] LOOP
      EXECUTE format('CREATE OPERATOR CLASS pg_catalog.%I %s FOR TYPE anyelement USING %I AS
        FUNCTION 1 %4$s, FUNCTION 2 %4$s, FUNCTION 3 %4$s, FUNCTION 4 %4$s',
        class, CASE WHEN class = 'ehl_plus_key_bits_2048' THEN 'DEFAULT' END, method, 'blindrank_no_keys(internal)');
    END LOOP;
  END LOOP;
END $$;

-- An index's method and options, or NULL if it is not one of the paper's.
CREATE FUNCTION pg_catalog.blindrank_paper_index(id oid) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_build_object('Method', amname, 'EHL', split_part(opcname, '_', 2), 'KeyBits', split_part(opcname, '_', 5)::integer)
    FROM pg_index JOIN pg_opclass c ON c.oid = indclass[0] JOIN pg_am m ON m.oid = opcmethod
    WHERE indexrelid = id AND amname IN ('sectopk', 'secjoin'));
END $$;

-- Gives its own method to a B-tree that stands for one of the paper's indexes in an old log,
-- if it is still there. An earlier transaction must have made it, or the session keeps its handler.
CREATE FUNCTION pg_catalog.blindrank_convert_paper_index(id oid, paper jsonb) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  method oid := (SELECT oid FROM pg_am WHERE amname = paper->>'Method');
  first oid := (SELECT oid FROM pg_opclass WHERE opcmethod = method AND opcname = format('ehl_%s_key_bits_%s', paper->>'EHL', paper->>'KeyBits'));
  others oid := (SELECT oid FROM pg_opclass WHERE opcmethod = method AND opcdefault);
BEGIN
  UPDATE pg_index SET indclass = (first || repeat(' ' || others, indnkeyatts - 1))::oidvector, indisclustered = false WHERE indexrelid = id;
  UPDATE pg_class SET relam = method, reloptions = NULL WHERE oid = id;
  IF FOUND THEN
    EXECUTE format('REINDEX INDEX %s', id::regclass);
  END IF;
END $$;
