-- What storage.sql.gz holds, as release 43f68f8 wrote it in format 2 on PostgreSQL 15, under the keys
-- beside it. Those are for this test only. The variable "second" is a command for another session.
\setenv SECOND :second
CREATE TYPE ward AS ENUM ('east', 'west');
CREATE TABLE visits (id serial PRIMARY KEY, spare integer, name text UNIQUE, ward ward, cost numeric(8, 2));
ALTER TABLE visits DROP spare;
INSERT INTO visits (name, ward, cost) SELECT 'patient ' || i, (enum_range(NULL::ward))[1 + i % 2], i * 37 % 101 / 4.0 FROM generate_series(1, 12) i;
DELETE FROM visits WHERE id = 4;
\if :encrypted
CREATE INDEX by_cost ON visits USING sectopk (cost);
\else
CREATE INDEX by_cost ON visits (cost);
\endif
CREATE VIEW dearest AS SELECT * FROM visits WHERE ward = 'east' ORDER BY cost DESC, id LIMIT 3;
CREATE TABLE listed (n smallint);
INSERT INTO listed SELECT i * 7919 % 32003 FROM generate_series(1, 2048) i;
VACUUM listed;
CREATE TABLE gone (id serial);
INSERT INTO gone DEFAULT VALUES;
DROP TABLE gone;
CREATE TABLE docs (id integer GENERATED ALWAYS AS IDENTITY, language regconfig);
INSERT INTO docs (language) VALUES ('english'), ('swedish');
CREATE ROLE every_old LOGIN PASSWORD 'old';
GRANT SELECT ON docs TO every_old;
GRANT pg_read_all_stats TO every_old;

-- That release could not start again after any of these.
CREATE TABLE orders (id integer);
INSERT INTO orders VALUES (1);
SET app.tenant = 7;
ALTER TABLE orders ADD tenant integer DEFAULT current_setting('app.tenant')::integer, ADD note text;
CREATE DOMAIN tenant AS integer DEFAULT current_setting('app.tenant')::integer;
ALTER TABLE orders ADD payer tenant;

CREATE SEQUENCE invoice;
SELECT setval('invoice', 5000);
ALTER SEQUENCE invoice MINVALUE 1000 START 1000;
ALTER TABLE docs ALTER id SET MINVALUE 2 SET START 2;

CREATE TYPE mood AS ENUM ('sad', 'ok');
BEGIN;
ALTER TYPE mood RENAME VALUE 'sad' TO 'low';
CREATE TABLE between_them (x integer);
\! $SECOND -c "CREATE TABLE diary (day integer, m mood DEFAULT 'sad')" -c "INSERT INTO diary VALUES (1, 'ok')"
COMMIT;
