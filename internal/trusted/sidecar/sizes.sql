-- Package sizes calls these in place of their namesakes, with the encrypted tables' figures.
-- They keep those names so that a result's column does.

CREATE FUNCTION information_schema.pg_relation_size(figures jsonb, relation regclass) RETURNS bigint LANGUAGE sql
RETURN coalesce((figures -> relation::oid::text -> 'table')::bigint, pg_relation_size(relation));

CREATE FUNCTION information_schema.pg_table_size(figures jsonb, relation regclass) RETURNS bigint LANGUAGE sql
RETURN coalesce((figures -> relation::oid::text -> 'table')::bigint, pg_table_size(relation));

CREATE FUNCTION information_schema.pg_indexes_size(figures jsonb, relation regclass) RETURNS bigint LANGUAGE sql
RETURN coalesce((figures -> relation::oid::text -> 'indexes')::bigint, pg_indexes_size(relation));

CREATE FUNCTION information_schema.pg_total_relation_size(figures jsonb, relation regclass) RETURNS bigint LANGUAGE sql
RETURN information_schema.pg_table_size(figures, relation) + information_schema.pg_indexes_size(figures, relation);
