// Drizzle, on node-postgres.
import { and, count, desc, eq, lt, relations, sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/node-postgres";
import { integer, numeric, pgTable, serial, text } from "drizzle-orm/pg-core";
import pg from "pg";

const authors = pgTable("authors", { id: serial().primaryKey(), name: text().notNull().unique(), fame: integer().notNull() });
const books = pgTable("books", {
  id: serial().primaryKey(),
  title: text(),
  price: numeric({ precision: 8, scale: 2 }),
  sold: integer().notNull(),
  authorId: integer("author_id").references(() => authors.id, { onDelete: "cascade" }),
});
const schema = {
  authors,
  books,
  ofAuthors: relations(authors, ({ many }) => ({ books: many(books) })),
  ofBooks: relations(books, ({ one }) => ({ author: one(authors, { fields: [books.authorId], references: [authors.id] }) })),
};

const pool = new pg.Pool();
const db = drizzle(pool, { schema });
const print = (label, value) => console.log(label, JSON.stringify(value));

async function write() {
  await db.execute(sql`
    CREATE TABLE authors (id serial PRIMARY KEY, name text NOT NULL UNIQUE, fame integer NOT NULL);
    CREATE TABLE books (id serial PRIMARY KEY, title text, price numeric(8, 2), sold integer NOT NULL,
      author_id integer REFERENCES authors ON DELETE CASCADE)`);
  await db.insert(authors).values(Array.from({ length: 24 }, (_, i) => ({ name: `O'Author ${i}`, fame: (i * 7) % 29 })));
  await db.insert(books).values(Array.from({ length: 80 }, (_, i) => ({
    authorId: i % 21 || null, title: `Book ${i}`, price: String((500 + (i * 173) % 1000) / 100), sold: (i * 37) % 101,
  })));
  print("updated", (await db.update(books).set({ sold: sql`${books.sold} + 100` }).where(lt(books.sold, 10))).rowCount);
  print("deleted", await db.delete(authors).where(eq(authors.id, 4)).returning());
  print("upserted", await db.insert(authors).values({ name: "O'Author 1", fame: 0 }).onConflictDoUpdate({ target: authors.name, set: { fame: 35 } }).returning());
}

async function rank(tx) {
  await tx.execute(sql`SET LOCAL blindrank.fallback = off`);
  const orderBy = [desc(books.sold), books.id];
  const cheap = lt(books.price, "14");
  print("page with authors", await tx.query.books.findMany({ where: cheap, orderBy, limit: 5, offset: 5, with: { author: true } }));
  print("page with books", await tx.query.authors.findMany({ orderBy: desc(authors.fame), limit: 3, with: { books: { orderBy, limit: 2 } } }));
  print("nested", await tx.query.books.findFirst({ where: eq(books.id, 3), with: { author: { with: { books: { orderBy } } } } }));
  print("count", await tx.$count(books, cheap));
  print("by author", await tx.select({ name: authors.name, books: count(books.id) }).from(authors)
    .leftJoin(books, and(eq(books.authorId, authors.id), cheap)).where(lt(authors.fame, 5)).groupBy(authors.name).orderBy(authors.name));
  const { rows } = await tx.execute(sql`SELECT current_setting('blindrank.fallback') AS fallback`);
  console.log("fallback", rows[0].fallback);
}

await write();
await db.transaction(rank);
await pool.end();
