\set ON_ERROR_STOP on
CREATE TYPE binding AS ENUM ('paper', 'cloth');
CREATE TABLE authors (id serial PRIMARY KEY, name text NOT NULL UNIQUE, fame integer NOT NULL DEFAULT 0);
CREATE TABLE books (
  id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  author_id integer NOT NULL REFERENCES authors ON DELETE CASCADE,
  title text NOT NULL,
  price numeric(8, 2) CHECK (price > 0),
  sold integer NOT NULL,
  binding binding NOT NULL DEFAULT 'paper'
);
CREATE INDEX ON books (sold DESC);
COMMENT ON COLUMN books.sold IS 'copies';

\copy authors (name, fame) FROM STDIN WITH (FORMAT csv)
Ada,30
"O'Neil, Bo",10
Zoë,50
Dee,20
\.
INSERT INTO books (author_id, title, price, sold)
SELECT 1 + i % 4, 'Book ' || i, 5 + i * 7 % 40 / 4.0, i * 37 % 101 FROM generate_series(1, 80) i;
INSERT INTO authors (name, fame) VALUES ('Ada', 5) ON CONFLICT (name) DO UPDATE SET fame = authors.fame + excluded.fame RETURNING *;
UPDATE books SET sold = sold + 100, binding = 'cloth' WHERE id % 9 = 0;
DELETE FROM authors WHERE name = 'Dee';

BEGIN;
UPDATE books SET sold = 500 WHERE id = 1;
SAVEPOINT careful;
DELETE FROM books;
ROLLBACK TO careful;
COMMIT;
ALTER TABLE books ADD COLUMN returned integer NOT NULL DEFAULT 1;

\set ON_ERROR_STOP off
INSERT INTO authors (name) VALUES ('Zoë');
INSERT INTO books (author_id, title, sold) VALUES (99, 'Orphan', 0);
UPDATE books SET price = 0 WHERE id = 2;
\set ON_ERROR_STOP on

\dt
\di
\d books
\d+ authors
\copy (SELECT * FROM books ORDER BY id) TO STDOUT WITH (FORMAT csv, HEADER)

SET blindrank.fallback = off;
SELECT * FROM books WHERE price < 14 ORDER BY sold - returned DESC, id LIMIT 5;
\set FETCH_COUNT 2
SELECT title, price FROM books ORDER BY price, id LIMIT 5 OFFSET 2;
\unset FETCH_COUNT
SELECT b.title, a.name FROM books b JOIN authors a ON a.id = b.author_id ORDER BY b.sold + 2 * a.fame DESC, b.id LIMIT 5;
SELECT current_setting('blindrank.fallback') AS fallback \gset
\echo fallback :fallback
