-- The recipes of functions, procedures, aggregates and triggers.

-- Like a view, a function starts with a body that fails. Its real one may need what needs the function.
CREATE FUNCTION pg_catalog.blindrank_recipe_pg_proc(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  p pg_proc := (SELECT p FROM pg_proc p WHERE oid = id);
  schema text := (SELECT nspname FROM pg_namespace WHERE oid = p.pronamespace);
  name text;
  needs jsonb[];
  statement text;
BEGIN
  IF p.oid IS NULL OR blindrank_temporary('pg_proc'::regclass, id) THEN
    RETURN NULL;
  ELSIF NOT blindrank_users_own(id) THEN
    RETURN blindrank_decorations('pg_proc', id, p.proowner, p.proacl);
  END IF;
  name := format('%I.%I', schema, p.proname);
  IF p.prokind = 'a' THEN
    needs := blindrank_needs('pg_proc', id);
    statement := format('CREATE AGGREGATE %s (%s) (%s)', name, coalesce(nullif(pg_get_function_arguments(id), ''), '*'), blindrank_aggregate_options(p));
  ELSE
    needs := blindrank_whole('pg_namespace'::regclass, p.pronamespace) || ARRAY(
      SELECT blindrank_whole('pg_type'::regclass, type) FROM unnest(coalesce(p.proallargtypes, p.proargtypes::oid[]) || p.prorettype) AS type);
    statement := concat_ws(' ', 'CREATE', CASE p.prokind WHEN 'p' THEN 'PROCEDURE' ELSE 'FUNCTION' END, name, '(', blindrank_parameters(p), ')',
      'RETURNS ' || pg_get_function_result(id), CASE p.prokind WHEN 'w' THEN 'WINDOW' END, CASE WHEN p.proisstrict THEN 'STRICT' END,
      'LANGUAGE plpgsql AS', quote_literal('BEGIN PERFORM pg_catalog.blindrank_missing_body(); END'));
  END IF;
  RETURN blindrank_recipe('pg_proc', id, 'shapes', statement) || blindrank_rights(p.proowner, p.proacl) || blindrank_comments('pg_proc', id)
    || jsonb_build_object('Names', ARRAY[schema, p.proname], 'Needs', needs);
END $$;

-- A function's parameters. Each default is NULL, as its expression may need the function,
-- unless that expression is what gives a polymorphic parameter a type.
CREATE FUNCTION pg_catalog.blindrank_parameters(p pg_proc) RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT string_agg(concat_ws(' ', '{"o": "OUT", "b": "INOUT", "v": "VARIADIC"}'::jsonb->>mode::text, quote_ident(nullif(name, '')), format_type(type, NULL),
      'DEFAULT ' || CASE WHEN typtype = 'p' OR given IS NULL THEN given ELSE 'NULL' END), ', ' ORDER BY n)
    FROM unnest(coalesce(p.proallargtypes, p.proargtypes::oid[]), p.proargmodes, p.proargnames) WITH ORDINALITY AS a (type, mode, name, n)
    JOIN pg_type t ON t.oid = type, pg_get_function_arg_default(p.oid, n::integer) AS given
    WHERE mode IS DISTINCT FROM 't');
END $$;

CREATE FUNCTION pg_catalog.blindrank_aggregate_options(p pg_proc) RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
  words jsonb := '{"r": "READ_ONLY", "s": "SHAREABLE", "w": "READ_WRITE"}';
BEGIN
  RETURN (
    SELECT concat_ws(', ', 'SFUNC = ' || aggtransfn, 'STYPE = ' || format_type(aggtranstype, NULL), 'SSPACE = ' || aggtransspace,
      'INITCOND = ' || quote_literal(agginitval), 'FINALFUNC = ' || nullif(aggfinalfn::text, '-'), CASE WHEN aggfinalextra THEN 'FINALFUNC_EXTRA' END,
      'FINALFUNC_MODIFY = ' || (words->>aggfinalmodify::text), 'COMBINEFUNC = ' || nullif(aggcombinefn::text, '-'),
      'MSFUNC = ' || nullif(aggmtransfn::text, '-'), 'MINVFUNC = ' || nullif(aggminvtransfn::text, '-'),
      'MSTYPE = ' || format_type(nullif(aggmtranstype, 0), NULL), 'MSSPACE = ' || nullif(aggmtransspace, 0), 'MINITCOND = ' || quote_literal(aggminitval),
      'MFINALFUNC = ' || nullif(aggmfinalfn::text, '-'), CASE WHEN aggmfinalextra THEN 'MFINALFUNC_EXTRA' END,
      'MFINALFUNC_MODIFY = ' || (words->>aggmfinalmodify::text),
      (SELECT format('SORTOP = OPERATOR(%s.%s)', oprnamespace::regnamespace, oprname) FROM pg_operator WHERE oid = aggsortop),
      'PARALLEL = ' || CASE p.proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' ELSE 'UNSAFE' END, CASE aggkind WHEN 'h' THEN 'HYPOTHETICAL' END)
    FROM pg_aggregate WHERE aggfnoid = p.oid);
END $$;

CREATE FUNCTION pg_catalog.blindrank_recipe_function_body(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_with_path(blindrank_recipe('pg_proc', id, 'rules', pg_get_functiondef(id)), concat(prosqlbody, proargdefaults))
      || jsonb_build_object('Label', 'the body of ' || id::regprocedure, 'Needs', blindrank_needs('pg_proc', id) || blindrank_address('pg_proc', id))
    FROM pg_proc WHERE oid = id AND prokind <> 'a' AND blindrank_users_own(id) AND NOT blindrank_temporary('pg_proc'::regclass, id));
END $$;

CREATE FUNCTION pg_catalog.blindrank_missing_body() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  RAISE object_not_in_prerequisite_state USING MESSAGE = 'the body of this function could not be restored',
    HINT = 'See the warning at login. Install what it needs and restart the proxy, or replace the function.';
END $$;

-- The superuser restores, and PostgreSQL may call a function as it reads a definition. So until the
-- database is whole each has a body that does nothing. Its own waits in probin, which only C functions use.
CREATE FUNCTION pg_catalog.blindrank_mask(function oid) RETURNS void LANGUAGE sql AS $$
  UPDATE pg_proc SET probin = json_build_array(prolang::bigint, provolatile, prosrc),
    prolang = (SELECT oid FROM pg_language WHERE lanname = 'plpgsql'), provolatile = 'i',
    prosrc = CASE WHEN proretset OR prorettype = 'void'::regtype OR proargmodes && '{o, b}' THEN 'BEGIN END' ELSE 'BEGIN RETURN NULL; END' END
  WHERE oid = function AND prokind IN ('f', 'w') AND blindrank_users_own(oid)
$$;

CREATE FUNCTION pg_catalog.blindrank_unmask() RETURNS void LANGUAGE sql AS $$
  UPDATE pg_proc SET probin = NULL, prolang = (probin::json->>0)::oid, provolatile = (probin::json->>1)::"char", prosrc = probin::json->>2
  WHERE oid >= 16384 AND probin IS NOT NULL AND blindrank_users_own(oid)
$$;

CREATE FUNCTION pg_catalog.blindrank_recipe_pg_trigger(id oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT blindrank_with_path(blindrank_recipe('pg_trigger', id, 'rules', pg_get_triggerdef(id),
        CASE tgenabled WHEN 'D' THEN format('ALTER TABLE %s DISABLE TRIGGER %I', tgrelid::regclass, tgname) END), tgqual::text)
      || blindrank_comments('pg_trigger', id)
      || jsonb_build_object('Needs', blindrank_needs('pg_trigger', id), 'Guards', ARRAY[blindrank_address('pg_class', tgrelid)])
    FROM pg_trigger WHERE oid = id AND NOT tgisinternal AND NOT blindrank_temporary('pg_class'::regclass, tgrelid));
END $$;
