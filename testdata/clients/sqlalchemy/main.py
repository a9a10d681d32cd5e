"""SQLAlchemy's ORM, with reflection."""

import enum
from decimal import Decimal

import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects.postgresql import insert

Base = orm.declarative_base()


class Binding(enum.Enum):
    paper = 1
    cloth = 2


class Author(Base):
    __tablename__ = "authors"
    id = sa.Column(sa.Integer, primary_key=True)
    name = sa.Column(sa.String(50), nullable=False, unique=True)
    fame = sa.Column(sa.Integer, nullable=False, server_default="0")
    books = orm.relationship("Book", back_populates="author", cascade="all, delete-orphan", order_by="Book.id")


class Book(Base):
    __tablename__ = "books"
    id = sa.Column(sa.Integer, primary_key=True)
    author_id = sa.Column(sa.ForeignKey("authors.id"), nullable=False, index=True)
    title = sa.Column(sa.Text, nullable=False)
    price = sa.Column(sa.Numeric(8, 2), sa.CheckConstraint("price > 0"))
    sold = sa.Column(sa.Integer, nullable=False)
    binding = sa.Column(sa.Enum(Binding), default=Binding.paper)
    author = orm.relationship(Author, back_populates="books")

    def __repr__(self):
        return f"{self.id} {self.title} {self.price} {self.sold} {self.binding}"


def reflect(engine):
    inspector = sa.inspect(engine)
    for table in sorted(inspector.get_table_names()):
        print(table, [(c["name"], repr(c["type"]), c["nullable"], c["default"]) for c in inspector.get_columns(table)])
        print(inspector.get_pk_constraint(table), inspector.get_foreign_keys(table))
        print(inspector.get_indexes(table), inspector.get_check_constraints(table))


def write(session):
    authors = [Author(name=name, fame=fame) for name, fame in [("Ada", 30), ("O'Neil", 10), ("Zoë", 50), ("Dee", 20)]]
    session.add_all(authors)
    session.add_all([
        Book(author=authors[i % 4], title=f"Book {i}", price=Decimal(500 + i * 173 % 1000) / 100, sold=i * 37 % 101)
        for i in range(1, 81)])
    session.commit()

    book = session.get(Book, 1, with_for_update=True)
    book.sold, book.binding = 500, Binding.cloth
    print("updated", session.execute(sa.update(Book).where(Book.sold < 10).values(sold=Book.sold + 100)).rowcount)
    session.delete(authors[3])
    try:
        with session.begin_nested():
            session.add(Author(name="Ada"))
    except sa.exc.IntegrityError as error:
        print("refused", error.orig.pgcode)
    upsert = insert(Author).values(name="Ada", fame=35)
    upsert = upsert.on_conflict_do_update(index_elements=["name"], set_={"fame": upsert.excluded.fame})
    print("upserted", session.execute(upsert.returning(Author.id, Author.fame)).one())
    session.commit()

    session.execute(sa.delete(Book))
    session.rollback()
    print(session.scalars(sa.select(Book).order_by(Book.id)).all())


def rank(session):
    session.execute(sa.text("SET LOCAL blindrank.fallback = off"))
    print(session.scalars(sa.select(Book).where(Book.price < 14).order_by(Book.sold.desc(), Book.id).limit(5).offset(1)).all())
    best = sa.select(Book).order_by((Book.sold + 2 * Book.price).desc(), Book.id).limit(5)
    print([(book, book.author.name) for book in session.scalars(best.options(orm.joinedload(Book.author)))])
    score = (Book.sold + Author.fame).label("score")
    print(session.execute(sa.select(Book.title, Author.name, score).join(Book.author).order_by(score.desc(), Book.id).limit(5)).all())
    print("fallback", session.scalar(sa.text("SHOW blindrank.fallback")))


def main():
    engine = sa.create_engine("postgresql+psycopg2://", future=True)
    Base.metadata.create_all(engine)
    reflect(engine)
    for step in write, rank:
        with orm.Session(engine, future=True) as session:
            step(session)
    Base.metadata.drop_all(engine)
    reflect(engine)


main()
