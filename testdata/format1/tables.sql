-- What storage.sql.gz holds, as written in format 1 under the keys beside it. Those are for this test only.
CREATE TYPE ward AS ENUM ('east', 'west');
CREATE TABLE visits (id serial PRIMARY KEY, name text UNIQUE, ward ward, cost numeric(8, 2), weight double precision, day date);
INSERT INTO visits (name, ward, cost, weight, day)
SELECT nullif('patient ' || i, 'patient 7'), (enum_range(NULL::ward))[1 + i % 2], i * 37 % 101 / 4.0, i * 53 % 97 / 8.0, date '2020-01-01' + i
FROM generate_series(1, 60) i;
UPDATE visits SET cost = NULL WHERE id = 3;
DELETE FROM visits WHERE id IN (4, 5);
VACUUM visits;
CREATE VIEW dearest AS SELECT * FROM visits WHERE ward = 'east' ORDER BY cost DESC NULLS LAST, id LIMIT 5;
