-- What the catalog asks about a transaction: what it has changed, and where its
-- sequences stand. Their callers fix the search_path: see blindrank_privileged.

-- An object's address in this sidecar. The class is mostly the name of its catalog.
CREATE FUNCTION pg_catalog.blindrank_address(class text, id oid) RETURNS jsonb LANGUAGE sql STABLE STRICT AS $$
  SELECT jsonb_build_object('Class', class, 'OID', id::bigint)
$$;

CREATE FUNCTION pg_catalog.blindrank_class(catalog oid) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT trim(catalog::regclass::text, '"')
$$;

-- Whether the transaction may have changed a catalog.
CREATE FUNCTION pg_catalog.blindrank_wrote(catalog regclass) RETURNS boolean LANGUAGE sql AS $$
  SELECT pg_stat_get_xact_tuples_inserted(catalog) + pg_stat_get_xact_tuples_updated(catalog) + pg_stat_get_xact_tuples_deleted(catalog) > 0
$$;

-- Whether a row that the transaction can see is its own. The writer of any other has ended.
CREATE FUNCTION pg_catalog.blindrank_own(writer xid) RETURNS boolean LANGUAGE plpgsql STABLE COST 1000 AS $$
DECLARE
  own xid8 := pg_current_xact_id();
BEGIN
  RETURN pg_xact_status((own::text::bigint + age(own::xid) - age(writer))::text::xid8) = 'in progress';
EXCEPTION WHEN invalid_parameter_value THEN -- the row is so old that its age has wrapped round
  RETURN false;
END $$;

-- The objects that have rows which meet a condition, in the catalogs that are worth a look.
CREATE FUNCTION pg_catalog.blindrank_with_rows(condition text, only_written boolean) RETURNS TABLE (class text, id oid)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  source record;
BEGIN
  FOR source IN VALUES
    ('pg_namespace', 'tableoid, oid'), ('pg_extension', 'tableoid, oid'), ('pg_type', 'tableoid, oid'), ('pg_class', 'tableoid, oid'),
    ('pg_attrdef', 'tableoid, oid'), ('pg_constraint', 'tableoid, oid'), ('pg_rewrite', 'tableoid, oid'),
    ('pg_default_acl', 'tableoid, oid'), ('pg_proc', 'tableoid, oid'), ('pg_language', 'tableoid, oid'),
    ('pg_attribute', '''pg_class''::regclass, attrelid'), ('pg_index', '''pg_class''::regclass, indexrelid'),
    ('pg_sequence', '''pg_class''::regclass, seqrelid'), ('pg_enum', '''pg_type''::regclass, enumtypid'),
    ('pg_trigger', 'tableoid, oid'), ('pg_collation', 'tableoid, oid'), ('pg_description', 'classoid, objoid')
  LOOP
    CONTINUE WHEN only_written AND NOT blindrank_wrote(source.column1::regclass);
    RETURN QUERY EXECUTE format('SELECT blindrank_class(class), id FROM (SELECT DISTINCT %s FROM %I WHERE %s) AS found (class, id)', source.column2, source.column1, condition);
  END LOOP;
END $$;

-- An object, and those others whose recipes are made from its rows.
CREATE FUNCTION pg_catalog.blindrank_with_kin(class text, id oid) RETURNS SETOF jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN NEXT blindrank_address(class, id);
  CASE class
  WHEN 'pg_class' THEN
    RETURN NEXT blindrank_address('sequence_owner', id);
    RETURN QUERY SELECT blindrank_address('pg_type', reltype) FROM pg_class WHERE oid = id AND relkind = 'c';
    RETURN QUERY SELECT blindrank_address('pg_class', objid) FROM pg_depend -- identity sequences
      WHERE refclassid = 'pg_class'::regclass AND refobjid = id AND classid = refclassid AND deptype = 'i' AND refobjsubid > 0;
  WHEN 'pg_type' THEN
    RETURN NEXT blindrank_address('domain_default', id);
    RETURN NEXT blindrank_address('domain_not_null', id);
  WHEN 'pg_proc' THEN
    RETURN NEXT blindrank_address('function_body', id);
  WHEN 'pg_trigger' THEN
    RETURN QUERY SELECT blindrank_address('pg_constraint', tgconstraint) FROM pg_trigger WHERE oid = id AND tgconstraint <> 0;
  WHEN 'pg_constraint' THEN
    RETURN QUERY SELECT blindrank_address('pg_type', contypid) FROM pg_constraint WHERE oid = id AND contypid <> 0;
  ELSE
  END CASE;
END $$;

-- The database's objects that the transaction may have made, altered or dropped. To drop
-- an object, or its comment, leaves no row but takes a lock.
CREATE FUNCTION pg_catalog.blindrank_changed() RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(DISTINCT address) FROM (
      SELECT class, id FROM blindrank_with_rows('age(xmin) <= 0 AND blindrank_own(xmin)', true)
      UNION SELECT blindrank_class(coalesce(classid, 'pg_class'::regclass)), coalesce(relation, objid) FROM pg_locks
      WHERE pid = pg_backend_pid() AND locktype IN ('relation', 'object') AND database <> 0
        AND mode NOT IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')
    ) AS touched (class, id), blindrank_with_kin(class, id) AS address);
END $$;

-- All the objects that users have made in the database, and the schema that it began with.
CREATE FUNCTION pg_catalog.blindrank_everything() RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(DISTINCT address) FROM (
      SELECT class, id FROM blindrank_with_rows('true', false) WHERE NOT blindrank_built_in(id)
      UNION SELECT 'pg_namespace', 2200
    ) AS made (class, id), blindrank_with_kin(class, id) AS address);
END $$;

-- Whether the transaction may have changed an object that all databases share.
CREATE FUNCTION pg_catalog.blindrank_shared_changed() RETURNS boolean LANGUAGE sql AS $$
  SELECT bool_or(blindrank_wrote(catalog))
  FROM unnest('{pg_authid, pg_auth_members, pg_database, pg_db_role_setting, pg_shdescription}'::regclass[]) AS catalog
$$;

-- All the objects that databases share.
CREATE FUNCTION pg_catalog.blindrank_shared() RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(blindrank_address(class, id)) FROM (
      SELECT 'pg_authid', oid FROM pg_authid UNION SELECT 'memberships', member FROM pg_auth_members
      UNION SELECT 'pg_database', oid FROM pg_database UNION SELECT 'database_settings', setdatabase FROM pg_db_role_setting
    ) AS shared (class, id));
END $$;

-- The relations that the transaction may have created or dropped: those that it has
-- locked exclusively.
CREATE FUNCTION pg_catalog.blindrank_locked() RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_agg(json_build_object('OID', relation::bigint, 'Kind', c.relkind, 'Temporary', c.relpersistence = 't',
      'Paper', CASE c.relkind WHEN 'i' THEN blindrank_paper_index(relation) END) ORDER BY relation)
    FROM pg_locks LEFT JOIN LATERAL (SELECT * FROM pg_class WHERE oid = relation OFFSET 0) AS c ON true
    WHERE pid = pg_backend_pid() AND locktype = 'relation' AND mode = 'AccessExclusiveLock' AND relation >= 16384);
END $$;

-- Says what is wrong with the temporary objects, if anything is. Nothing that lasts may
-- depend on one, and a temporary table's keys would not be the proxy's to enforce.
CREATE FUNCTION pg_catalog.blindrank_temporary_fault() RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
  member record;
  fault text;
BEGIN
  FOR member IN
    SELECT classid, objid, relkind, relname, reltype, typarray FROM pg_namespace n
    JOIN LATERAL (SELECT * FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = n.oid OFFSET 0) AS d ON true
    LEFT JOIN pg_class c ON classid = 'pg_class'::regclass AND c.oid = objid
    LEFT JOIN pg_type t ON t.oid = coalesce(reltype, objid)
    WHERE nspname LIKE 'pg\_temp\_%' AND relname IS DISTINCT FROM 'blindrank_afresh'
  LOOP
    IF EXISTS (SELECT FROM pg_trigger WHERE tgrelid = member.objid AND tgisinternal AND tgconstraint <> 0) THEN
      RETURN format('temporary table %I cannot have a foreign key or a deferrable constraint', member.relname);
    ELSIF member.relkind = 'v' OR member.classid = 'pg_extension'::regclass THEN
      RETURN 'a view or an extension cannot be temporary, or depend on what is';
    END IF;
    SELECT format('a lasting definition cannot depend on temporary %s', pg_describe_object(member.classid, member.objid, 0)) INTO fault
    FROM (VALUES (member.classid, member.objid), ('pg_type'::regclass, member.reltype), ('pg_type'::regclass, member.typarray)) AS used (class, id)
    JOIN pg_depend ON (refclassid, refobjid) = (class, id)
    WHERE NOT blindrank_temporary(classid, objid);
    IF FOUND THEN
      RETURN fault;
    END IF;
  END LOOP;
  RETURN NULL;
END $$;

CREATE FUNCTION pg_catalog.blindrank_temporary(class oid, id oid) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM pg_namespace WHERE nspname ~ '^pg_(toast_)?temp_' AND oid = CASE class
    WHEN 'pg_namespace'::regclass THEN id
    WHEN 'pg_class'::regclass THEN (SELECT relnamespace FROM pg_class WHERE oid = id)
    WHEN 'pg_type'::regclass THEN (SELECT typnamespace FROM pg_type WHERE oid = id)
    WHEN 'pg_constraint'::regclass THEN (SELECT connamespace FROM pg_constraint WHERE oid = id)
    WHEN 'pg_proc'::regclass THEN (SELECT pronamespace FROM pg_proc WHERE oid = id)
    WHEN 'pg_trigger'::regclass THEN (SELECT relnamespace FROM pg_trigger t JOIN pg_class c ON c.oid = tgrelid WHERE t.oid = id)
    WHEN 'pg_statistic_guard'::regclass THEN (SELECT relnamespace FROM pg_statistic_guard g JOIN pg_class c ON c.oid = stxrelid WHERE g.oid = id)
    WHEN 'pg_attrdef'::regclass THEN (SELECT relnamespace FROM pg_attrdef d JOIN pg_class c ON c.oid = adrelid WHERE d.oid = id)
  END);
END $$;

-- The tables that the transaction has locked to write, and the sequences that it has used.
CREATE FUNCTION pg_catalog.blindrank_written() RETURNS oid[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(SELECT relation FROM pg_locks
    WHERE pid = pg_backend_pid() AND locktype = 'relation' AND mode = 'RowExclusiveLock' AND relation >= 16384);
END $$;

-- Where a sequence stands, and which file says so. A restart gives it a new file.
CREATE FUNCTION pg_catalog.blindrank_position(sequence oid) RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
  mark jsonb;
BEGIN
  EXECUTE format('SELECT jsonb_build_object(''Last'', last_value, ''Called'', is_called) FROM %s', sequence::regclass) INTO mark;
  RETURN jsonb_build_object('OID', sequence::bigint, 'File', pg_relation_filenode(sequence)::bigint, 'Mark', mark);
END $$;

-- The positions of some sequences, or with NULL of those that the transaction has used. Most
-- writes call this, so it does without blindrank_privileged. An identity's sequence grants no right.
CREATE FUNCTION pg_catalog.blindrank_positions(sequences oid[]) RETURNS json LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  sequences := coalesce(sequences, blindrank_written());
  RETURN (SELECT json_agg(blindrank_position(id)) FROM unnest(sequences) AS id
    WHERE (pg_identify_object('pg_class'::regclass, id, 0)).type = 'sequence');
END $$;

-- Locks some sequences, and gives the last value of each, if it has given one. It leaves
-- out any that another session is altering or has dropped, and never waits for long.
CREATE FUNCTION pg_catalog.blindrank_last_values(sequences oid[]) RETURNS json LANGUAGE plpgsql SET lock_timeout = '10ms' AS $$
DECLARE
  busy oid[] := ARRAY(SELECT relation FROM pg_locks WHERE pid <> pg_backend_pid() AND locktype = 'relation'
    AND mode IN ('ShareRowExclusiveLock', 'AccessExclusiveLock'));
BEGIN
  RETURN (SELECT json_object_agg(id, pg_sequence_last_value(id)) FROM unnest(sequences) AS id
    WHERE id <> ALL (busy) AND pg_relation_filenode(id) IS NOT NULL);
EXCEPTION WHEN lock_not_available OR internal_error OR undefined_table THEN
  RETURN NULL;
END $$;

CREATE FUNCTION pg_catalog.blindrank_oids(list jsonb) RETURNS oid[] LANGUAGE sql STABLE
RETURN translate(nullif(list, 'null')::text, '[]', '{}')::oid[];
