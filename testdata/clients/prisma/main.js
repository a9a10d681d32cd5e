// Prisma Client, on its adapter for node-postgres.
import { PrismaPg } from "@prisma/adapter-pg";
import generated from "@prisma/client";

const db = new generated.PrismaClient({ adapter: new PrismaPg({}) });
const print = (label, value) => console.log(label, JSON.stringify(value));

// The tables of schema.prisma. Prisma Migrate needs a program that is in no package.
const tables = [
  `CREATE TYPE "Binding" AS ENUM ('paper', 'cloth')`,
  `CREATE TABLE "Author" ("id" SERIAL PRIMARY KEY, "name" TEXT NOT NULL, "fame" INTEGER NOT NULL DEFAULT 0)`,
  `CREATE TABLE "Book" ("id" SERIAL PRIMARY KEY, "title" TEXT NOT NULL, "price" DECIMAL(8,2) NOT NULL, "sold" INTEGER NOT NULL,
    "binding" "Binding" NOT NULL DEFAULT 'paper', "authorId" INTEGER NOT NULL)`,
  `CREATE UNIQUE INDEX "Author_name_key" ON "Author"("name")`,
  `CREATE INDEX "Book_authorId_idx" ON "Book"("authorId")`,
  `ALTER TABLE "Book" ADD FOREIGN KEY ("authorId") REFERENCES "Author"("id") ON DELETE CASCADE ON UPDATE CASCADE`,
];

async function write() {
  await db.author.createMany({ data: Array.from({ length: 24 }, (_, i) => ({ name: `O'Author ${i}`, fame: (i * 7) % 29 })) });
  await db.book.createMany({
    data: Array.from({ length: 80 }, (_, i) => ({ authorId: 1 + (i % 20), title: `Book ${i}`, price: (500 + (i * 173) % 1000) / 100, sold: (i * 37) % 101 })),
  });
  print("nested", await db.author.create({ data: { name: "Ada", fame: 99, books: { create: { title: "Notes", price: 1, sold: 7 } } }, include: { books: true } }));
  print("updated", await db.book.updateMany({ where: { sold: { lt: 10 } }, data: { sold: { increment: 100 }, binding: "cloth" } }));
  print("deleted", await db.author.delete({ where: { id: 4 } }));
  print("upserted", await db.author.upsert({ where: { name: "Ada" }, create: { name: "Ada" }, update: { fame: 35 } }));
  await db.author.create({ data: { name: "Ada" } }).catch((error) => print("refused", error.code));
}

async function rank(tx) {
  await tx.$executeRawUnsafe("SET LOCAL blindrank.fallback = off");
  const orderBy = [{ sold: "desc" }, { id: "asc" }];
  const cheap = { price: { lt: 14 } };
  print("page with authors", await tx.book.findMany({ where: cheap, orderBy, skip: 5, take: 5, include: { author: true } }));
  print("page with books", await tx.author.findMany({ orderBy: { fame: "desc" }, take: 3, include: { books: { orderBy } } }));
  print("count", await tx.book.count({ where: cheap }));
  print("aggregate", await tx.book.aggregate({ where: cheap, _sum: { sold: true }, _max: { price: true } }));
  print("first", await tx.book.findFirst({ where: { title: "Book 9" } }));
  print("none", await tx.book.findMany({ where: { id: { in: [] } } }));
  print("by relation", await tx.author.findMany({ where: { books: { some: { sold: { gt: 100 } } } }, orderBy: { id: "asc" } }));
  const [{ fallback }] = await tx.$queryRaw`SELECT current_setting('blindrank.fallback') AS fallback`;
  console.log("fallback", fallback);
}

for (const sql of tables) await db.$executeRawUnsafe(sql);
await write();
await db.$transaction(rank, { maxWait: 60_000, timeout: 60_000 });
await db.$disconnect();
