import java.math.BigDecimal;
import java.sql.BatchUpdateException;
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;
import java.sql.ResultSetMetaData;
import java.sql.SQLException;
import java.sql.Savepoint;
import java.sql.Statement;
import java.time.LocalDate;
import java.util.Arrays;
import java.util.StringJoiner;

/** pgJDBC: metadata, batches, fetch sizes and server-side prepared statements. */
public class Shop {
    public static void main(String[] args) throws SQLException {
        var env = System.getenv();
        var url = "jdbc:postgresql://%s:%s/%s".formatted(env.get("PGHOST"), env.get("PGPORT"), env.get("PGDATABASE"));
        try (Connection conn = DriverManager.getConnection(url, env.get("PGUSER"), env.get("PGPASSWORD"))) {
            execute(conn, """
                CREATE TABLE authors (id serial PRIMARY KEY, name varchar(50) NOT NULL UNIQUE, fame integer NOT NULL);
                CREATE TABLE books (
                    id bigserial PRIMARY KEY, author_id integer NOT NULL REFERENCES authors, title text NOT NULL,
                    price numeric(8, 2), sold integer NOT NULL, rating double precision, published date);
                CREATE INDEX ON books (sold)""");
            describe(conn.getMetaData());
            insert(conn);
            conn.setAutoCommit(false);
            change(conn);
            rank(conn);
        }
    }

    static void describe(DatabaseMetaData meta) throws SQLException {
        System.out.println(meta.getDatabaseProductName() + " " + meta.getDatabaseMajorVersion());
        print(meta.getSchemas());
        print(meta.getTables(null, null, "%", new String[] {"TABLE", "VIEW", "FOREIGN TABLE", "SEQUENCE"}));
        print(meta.getColumns(null, "public", "books", "%"));
        print(meta.getPrimaryKeys(null, "public", "books"));
        print(meta.getImportedKeys(null, "public", "books"));
        print(meta.getIndexInfo(null, "public", "books", false, true));
    }

    static void insert(Connection conn) throws SQLException {
        var addAuthor = "INSERT INTO authors (name, fame) VALUES (?, ?)";
        try (PreparedStatement s = conn.prepareStatement(addAuthor, Statement.RETURN_GENERATED_KEYS)) {
            addAuthors(s, "Ada", "O'Neil", "Zoë");
            print(s.getGeneratedKeys());
        }
        try (PreparedStatement s = conn.prepareStatement(addAuthor)) {
            addAuthors(s, "Lost", "Ada", "Lost too");
        } catch (BatchUpdateException e) {
            System.out.println("refused " + e.getSQLState() + " " + Arrays.toString(e.getUpdateCounts()));
        }
        try (PreparedStatement s = conn.prepareStatement(
                "INSERT INTO books (author_id, title, price, sold, rating, published) VALUES (?, ?, ?, ?, ?, ?)")) {
            for (int i = 1; i <= 80; i++) {
                s.setInt(1, 1 + i % 3);
                s.setString(2, "Book " + i);
                s.setBigDecimal(3, BigDecimal.valueOf(500 + i * 173 % 1000, 2));
                s.setInt(4, i * 37 % 101);
                s.setObject(5, i % 7 == 0 ? null : i / 17.0);
                s.setObject(6, LocalDate.of(2020, 1, 1).plusDays(11 * i));
                s.addBatch();
            }
            System.out.println("inserted " + Arrays.stream(s.executeBatch()).sum());
        }
    }

    static void addAuthors(PreparedStatement s, String... names) throws SQLException {
        for (String name : names) {
            s.setString(1, name);
            s.setInt(2, 10 * name.length());
            s.addBatch();
        }
        s.executeBatch();
    }

    static void change(Connection conn) throws SQLException {
        try (PreparedStatement s = conn.prepareStatement("UPDATE books SET sold = sold + ? WHERE id = ?")) {
            for (long id : new long[] {3, 9, 3, 999}) {
                s.setInt(1, 100);
                s.setLong(2, id);
                s.addBatch();
            }
            System.out.println("updated " + Arrays.toString(s.executeBatch()));
        }
        execute(conn, "DELETE FROM books WHERE sold < 10");
        Savepoint savepoint = conn.setSavepoint();
        execute(conn, "DELETE FROM books");
        conn.rollback(savepoint);
        conn.commit();
        try (Statement s = conn.createStatement()) {
            s.setFetchSize(7);
            print(s.executeQuery("SELECT * FROM authors ORDER BY id"));
            print(s.executeQuery("SELECT * FROM books ORDER BY id"));
        }
    }

    static void rank(Connection conn) throws SQLException {
        execute(conn, "SET blindrank.fallback = off");
        try (PreparedStatement s = conn.prepareStatement(
                "SELECT * FROM books WHERE published > ? ORDER BY ? * sold + rating DESC NULLS LAST, id LIMIT ?")) {
            s.setFetchSize(2);
            for (int weight = -3; weight <= 4; weight++) { // results turn binary on the sixth run
                s.setObject(1, LocalDate.of(2020, 2, 1));
                s.setInt(2, weight);
                s.setInt(3, 3);
                print(s.executeQuery());
            }
        }
        try (Statement s = conn.createStatement()) {
            s.setMaxRows(5); // how BI tools ask for a top k
            print(s.executeQuery("SELECT title, sold FROM books ORDER BY sold DESC, id"));
            s.setMaxRows(0);
            print(s.executeQuery("""
                SELECT b.title, a.name FROM books b JOIN authors a ON a.id = b.author_id
                ORDER BY b.sold + a.fame DESC, b.id LIMIT 5"""));
            print(s.executeQuery("SELECT 'fallback', current_setting('blindrank.fallback')"));
        }
    }

    static void execute(Connection conn, String sql) throws SQLException {
        try (Statement s = conn.createStatement()) {
            System.out.println("count " + s.executeUpdate(sql));
        }
    }

    static void print(ResultSet rows) throws SQLException {
        try (rows) {
            ResultSetMetaData meta = rows.getMetaData();
            var header = new StringJoiner(", ");
            for (int i = 1; i <= meta.getColumnCount(); i++) {
                header.add("%s %s %s %d".formatted(meta.getTableName(i), meta.getColumnLabel(i), meta.getColumnTypeName(i), meta.isNullable(i)));
            }
            System.out.println(header);
            while (rows.next()) {
                var line = new StringJoiner(" ");
                for (int i = 1; i <= meta.getColumnCount(); i++) {
                    line.add(String.valueOf(rows.getObject(i)));
                }
                System.out.println(line);
            }
        }
    }
}
