"""psycopg 3: server-side binding, binary results, pipelines, COPY and named cursors."""

import datetime
from decimal import Decimal

import psycopg
from psycopg.types.json import Jsonb

SCHEMA = """
CREATE TABLE authors (id serial PRIMARY KEY, name text NOT NULL UNIQUE, fame integer NOT NULL, links jsonb);
CREATE TABLE books (
    id serial PRIMARY KEY, author_id integer NOT NULL REFERENCES authors, title text NOT NULL,
    price numeric(8, 2), sold integer NOT NULL, published date, tags text[])
"""


def write(conn):
    cur = conn.cursor()
    authors = [("Ada", 30, Jsonb({"web": [1]})), ("O'Neil", 10, None), ("Zoë", 50, None)]
    cur.executemany("INSERT INTO authors (name, fame, links) VALUES (%s, %s, %s)", authors)
    with cur.copy("COPY books (author_id, title, price, sold, published, tags) FROM STDIN (FORMAT binary)") as copy:
        copy.set_types(["int4", "text", "numeric", "int4", "date", "text[]"])
        for i in range(1, 81):
            published = datetime.date(2020, 1, 1) + datetime.timedelta(days=11 * i)
            copy.write_row((1 + i % 3, f"Book {i}", Decimal(500 + i * 173 % 1000) / 100, i * 37 % 101, published, ["a", str(i)]))
    print("updated", cur.execute("UPDATE books SET sold = sold + %s, price = %s WHERE id = ANY (%s)", (100, None, [3, 9])).rowcount)
    print("deleted", cur.execute("DELETE FROM books WHERE sold < %s", (10,)).rowcount)

    with conn.transaction():
        print("locked", cur.execute("SELECT sold FROM books WHERE id = %s FOR UPDATE", (1,)).fetchone())
        cur.execute("UPDATE books SET sold = %s WHERE id = %s", (500, 1))
        try:
            with conn.transaction():
                cur.execute("DELETE FROM authors WHERE id = %s", (1,))
        except psycopg.errors.ForeignKeyViolation as error:
            print("refused", error.diag.constraint_name, error.diag.message_detail)

    # The duplicate takes the rest of its pipeline with it.
    try:
        with conn.pipeline():
            for name in "Lost", "Ada", "Lost too":
                conn.execute("INSERT INTO authors (name, fame) VALUES (%s, 0)", (name,))
    except psycopg.errors.UniqueViolation as error:
        print("refused", error.diag.message_detail)
    print(cur.execute("SELECT * FROM authors ORDER BY id").fetchall())


def rank(conn):
    conn.execute("SET blindrank.fallback = off")
    sql = "SELECT * FROM books WHERE published >= %s ORDER BY %s * sold + price DESC NULLS LAST, id LIMIT %s OFFSET %s"
    for weight in range(-3, 5):  # psycopg prepares it after five runs
        print(conn.execute(sql, (datetime.date(2020, 1, 5), weight, 3, 1), binary=weight % 2 == 0).fetchall())
    with conn.transaction(), conn.cursor("best") as cur:
        cur.execute("SELECT title, sold FROM books ORDER BY sold DESC, id LIMIT %s", (5,))
        print(cur.fetchmany(2), cur.fetchall())
    cur = conn.execute(
        "SELECT b.title, a.name, a.links FROM books b JOIN authors a ON a.id = b.author_id "
        "WHERE a.name <> %s ORDER BY b.sold + a.fame DESC, b.id LIMIT %s", ("Zoë", 5))
    print([(column.name, column.type_code) for column in cur.description], cur.fetchall())
    print("fallback", *conn.execute("SHOW blindrank.fallback").fetchone())


with psycopg.connect(autocommit=True) as connection:
    connection.execute(SCHEMA)
    write(connection)
    rank(connection)
