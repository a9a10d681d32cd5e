// Sequelize, on node-postgres.
import { DataTypes, Op, QueryTypes, Sequelize, UniqueConstraintError } from "sequelize";

const { PGDATABASE, PGUSER, PGPASSWORD, PGHOST, PGPORT } = process.env;
const db = new Sequelize(PGDATABASE, PGUSER, PGPASSWORD, {
  dialect: "postgres",
  host: PGHOST,
  port: PGPORT,
  logging: false,
  define: { timestamps: false },
});

const Author = db.define("Author", {
  name: { type: DataTypes.STRING(50), allowNull: false, unique: true },
  fame: { type: DataTypes.INTEGER, allowNull: false, defaultValue: 0 },
});
const Book = db.define("Book", {
  title: DataTypes.TEXT,
  price: DataTypes.DECIMAL(8, 2),
  sold: { type: DataTypes.INTEGER, allowNull: false },
  binding: { type: DataTypes.ENUM("paper", "cloth"), defaultValue: "paper" },
  published: DataTypes.DATE,
}, { indexes: [{ fields: ["sold"] }] });
Author.hasMany(Book, { foreignKey: { allowNull: false }, onDelete: "CASCADE" });
Book.belongsTo(Author);

const print = (label, value) => console.log(label, JSON.stringify(value));

async function write() {
  const authors = await Author.bulkCreate([["Ada", 30], ["O'Neil", 10], ["Zoë", 50], ["Dee", 20]].map(([name, fame]) => ({ name, fame })));
  await Book.bulkCreate(Array.from({ length: 80 }, (_, i) => ({
    AuthorId: authors[i % 4].id,
    title: `Book ${i}`,
    price: (500 + (i * 173) % 1000) / 100,
    sold: (i * 37) % 101,
    published: new Date(Date.UTC(2020, 0, 11 * i)),
  })));
  print("updated", await Book.update({ sold: db.literal("sold + 100"), binding: "cloth" }, { where: { sold: { [Op.lt]: 10 } } }));
  print("deleted", await Author.destroy({ where: { name: "Dee" } }));
  print("upserted", await Author.upsert({ name: "Ada", fame: 35 }));

  await db.transaction(async (transaction) => {
    const book = await Book.findByPk(1, { transaction, lock: true });
    await book.increment({ sold: 400 }, { transaction });
    try {
      await db.transaction({ transaction }, (nested) => Author.create({ name: "Ada" }, { transaction: nested }));
    } catch (error) {
      if (!(error instanceof UniqueConstraintError)) throw error;
      print("refused", error.fields);
    }
  });
}

async function rank(transaction) {
  await db.query("SET LOCAL blindrank.fallback = off", { transaction });
  const top = (options) => Book.findAll({ limit: 5, transaction, ...options });
  const order = [["sold", "DESC"], "id"];
  print("best", await top({ where: { price: { [Op.lt]: 14 } }, order, offset: 1 }));
  print("with authors", await top({ include: Author, order }));
  print("by both", await top({ include: { model: Author, required: true }, order: [[db.literal('sold + "Author".fame'), "DESC"], "id"] }));
  const [{ fallback }] = await db.query("SELECT current_setting('blindrank.fallback') AS fallback", { transaction, type: QueryTypes.SELECT });
  console.log("fallback", fallback);
}

// Node's own report of an error buries the statement under three stack traces.
process.on("uncaughtException", (error) => {
  console.error(error.sql ? `${error.sql}\n${error.parent.code} ${error.parent.message}` : error);
  process.exit(1);
});

await db.sync();
await write();
await db.sync({ alter: true }); // restates every column of tables that hold rows
print("columns", Object.entries(await db.getQueryInterface().describeTable("Books")).sort());
for (const book of await Book.findAll({ order: ["id"] })) print("book", book);
await db.transaction(rank);
await db.close();
