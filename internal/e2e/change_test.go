package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

func TestWrites(t *testing.T) {
	w := newTwin(t)
	w.same(t, numbers, `CREATE TABLE u (
		id serial PRIMARY KEY, email varchar(20) UNIQUE, visits integer NOT NULL DEFAULT 0, twice integer GENERATED ALWAYS AS (2 * visits) STORED)`,
		"UPDATE n SET a = a + b, label = label || '!' WHERE b < 5 RETURNING id, a",
		"UPDATE n x SET b = y.b FROM n y WHERE y.id = x.id + 1 AND x.id < 20",
		"DELETE FROM n WHERE a > (SELECT avg(a) + 30 FROM n) RETURNING *",
		"UPDATE n SET id = -id WHERE id < 10",
		"WITH gone AS (DELETE FROM n WHERE id = 20 RETURNING *) INSERT INTO u (email, visits) SELECT label, b FROM gone",
		"MERGE INTO u USING (VALUES ('n0', 1), ('new', 2)) v (e, n) ON email = e WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (email) VALUES (e)",
		"TABLE n", "TABLE u", "PREPARE top (integer) AS SELECT id FROM n ORDER BY a DESC, id LIMIT $1", "EXECUTE top (1 + 2)", "DEALLOCATE top")
	w.sameError(t, "UPDATE n SET id = -2 WHERE id = -3", "UPDATE n SET b = NULL WHERE id = -3", "EXECUTE top (1)")

	w.noFallback(t)
	const upsert = "INSERT INTO u (email) VALUES ('a'), ('b') ON CONFLICT (email) DO UPDATE SET visits = u.visits + 1 RETURNING *"
	w.same(t, upsert, upsert, "INSERT INTO u (email) VALUES ('c'), ('a'), (NULL) ON CONFLICT DO NOTHING RETURNING id",
		"INSERT INTO n (id, b) SELECT i, 0 FROM generate_series(295, 305) i ON CONFLICT (id) DO UPDATE SET b = 99 WHERE n.b > 10",
		"UPDATE u SET email = NULL WHERE email = 'b'", "DELETE FROM u WHERE id IN (4, 5, 999)", "DELETE FROM n WHERE id = ANY ('{40,41}')",
		"SELECT * FROM u WHERE email = 'a' AND visits > 0", "SELECT count(*) FROM n WHERE b > 10",
		"SELECT * FROM n ORDER BY b DESC, id LIMIT 20", "SELECT x.id FROM n x JOIN n y ON x.b = y.id ORDER BY x.id DESC LIMIT 5")
	for _, sql := range []string{"SELECT * FROM n WHERE id = 50", "UPDATE n SET a = a WHERE 50 = id"} {
		if plan := w.plan(t, sql); plan.Method != "lookup" || plan.RowsFetched != 1 || plan.ServerBytes != 0 {
			t.Errorf("%s: %+v", sql, plan)
		}
	}
	w.refused(t, sqlerr.FeatureNotSupported, "DELETE FROM n WHERE b % 2 = 1")
	w.same(t, "BEGIN", "TRUNCATE u RESTART IDENTITY", upsert, "ROLLBACK", "SELECT count(*) FROM u", "TRUNCATE u RESTART IDENTITY", upsert)
}

func TestLookUpsNoticeChanges(t *testing.T) {
	w := newTwin(t)
	other := w.another(t)
	const find = "SELECT * FROM n WHERE id = 7"
	w.same(t, numbers, "CREATE SCHEMA s; CREATE TABLE s.n (id integer PRIMARY KEY); INSERT INTO s.n VALUES (7)", find, find)
	for _, change := range []string{"ALTER TABLE n DROP COLUMN big", "UPDATE n SET a = 0 WHERE id = 7", "ALTER TABLE n ALTER id TYPE bigint"} {
		other.same(t, change)
		w.same(t, find, find, find)
	}
	w.same(t, "SET search_path = s", find, find, "BEGIN; SET search_path = public", find, "ROLLBACK", find, find,
		"SELECT set_config('search_path', 'public', false)", find)
}

func TestForeignKeys(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE p (id integer PRIMARY KEY, a text, b integer, UNIQUE (a, b), boss integer REFERENCES p ON DELETE CASCADE);
		CREATE TABLE plain (p bigint REFERENCES p);
		CREATE TABLE strict (p integer REFERENCES p ON DELETE RESTRICT);
		CREATE TABLE follows (id integer PRIMARY KEY, p integer REFERENCES p ON DELETE CASCADE ON UPDATE CASCADE);
		CREATE TABLE nulled (f integer DEFAULT 0 REFERENCES follows ON DELETE SET NULL ON UPDATE SET DEFAULT);
		CREATE TABLE pair (b integer, a varchar(5), FOREIGN KEY (b, a) REFERENCES p (b, a) MATCH FULL ON UPDATE CASCADE);
		CREATE TABLE late (p integer CONSTRAINT later REFERENCES p DEFERRABLE INITIALLY DEFERRED);
		INSERT INTO p SELECT i, 'a' || i, i, CASE WHEN i > 7 THEN i - 1 END FROM generate_series(1, 9) i;
		INSERT INTO plain SELECT 1 FROM generate_series(1, 200); INSERT INTO strict VALUES (2), (NULL);
		INSERT INTO follows VALUES (0, 1), (1, 3), (2, 4), (3, 9); INSERT INTO nulled VALUES (1), (2), (3); INSERT INTO pair VALUES (5, 'a5')`)
	w.sameError(t, "INSERT INTO plain VALUES (99)", "INSERT INTO plain SELECT 1 + i / 150 * 98 FROM generate_series(1, 150) i",
		"DELETE FROM p WHERE id = 1", "UPDATE p SET id = 11 WHERE id = 1", "DELETE FROM p WHERE id = 2", "UPDATE strict SET p = 99",
		"INSERT INTO pair VALUES (5, NULL)", "INSERT INTO late VALUES (99)", "TRUNCATE p", "DROP TABLE p")
	const all = "SELECT (SELECT array_agg(p ORDER BY p) FROM p), (SELECT array_agg(f ORDER BY f) FROM follows f), " +
		"(SELECT array_agg(n ORDER BY n) FROM nulled n), (SELECT array_agg(x) FROM pair x)"
	w.same(t, "UPDATE p SET b = 0 WHERE id = 1", "DELETE FROM p WHERE id = 3", "UPDATE p SET id = 14 WHERE id = 4", all,
		"UPDATE p SET a = 'x', b = -b WHERE id = 5", "UPDATE follows SET id = 12 WHERE id = 2", "DELETE FROM p WHERE id = 7", all,
		"BEGIN; INSERT INTO late VALUES (20), (21); INSERT INTO p (id) VALUES (20); DELETE FROM late WHERE p = 21; COMMIT",
		"BEGIN; DELETE FROM p WHERE id = 20; INSERT INTO p (id) VALUES (20); SAVEPOINT s; INSERT INTO late VALUES (30); ROLLBACK TO s; COMMIT",
		"BEGIN; DELETE FROM p WHERE id = 20")
	w.sameError(t, "COMMIT", "BEGIN; INSERT INTO late VALUES (31); SET CONSTRAINTS later IMMEDIATE")
	w.same(t, "ROLLBACK", all, "TRUNCATE p CASCADE", all)
}

func TestMigrations(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w := d.twin(t)
	w.same(t, numbers, "CREATE TYPE mood AS ENUM ('sad', 'fine'); CREATE DOMAIN small AS integer; CREATE TABLE p (id integer PRIMARY KEY)",
		"INSERT INTO p SELECT generate_series(0, 27)")
	w.sameError(t, "ALTER TABLE n ALTER a SET NOT NULL", "ALTER TABLE n ADD CHECK (b < 28)", "ALTER TABLE n ADD FOREIGN KEY (b) REFERENCES p",
		"ALTER TABLE n ALTER big TYPE integer", "ALTER TABLE n ADD x integer NOT NULL")
	wantState(t, fails(w.blind, "CREATE UNIQUE INDEX ON n (label)"), sqlerr.UniqueViolation)
	for _, change := range []string{
		"INSERT INTO p VALUES (28); ALTER TABLE n ADD FOREIGN KEY (b) REFERENCES p",
		"ALTER TABLE n ADD m mood DEFAULT 'sad', ADD s small DEFAULT 5, DROP COLUMN big",
		"ALTER TABLE n ALTER a TYPE numeric(6,1) USING a / 4.0, ALTER b TYPE bigint",
		"BEGIN; ALTER TABLE n DROP a; INSERT INTO n (id, b) VALUES (0, 0); ROLLBACK",
		"ALTER TABLE n RENAME label TO tag; ALTER TABLE n RENAME CONSTRAINT n_pkey TO n_key",
		"DO $$ BEGIN CREATE TYPE mood AS ENUM ('x'); EXCEPTION WHEN duplicate_object THEN null; END $$",
		"DO 'BEGIN ALTER TABLE n ADD guarded integer DEFAULT 1; EXCEPTION WHEN duplicate_column OR duplicate_table THEN NULL; END;'",
		"CREATE UNIQUE INDEX CONCURRENTLY tagged ON n (tag, id)", "CREATE INDEX ON n (lower(tag))",
		"ALTER TYPE mood RENAME VALUE 'sad' TO 'low'", "ALTER TYPE mood ADD VALUE 'good'", "ALTER DOMAIN small ADD CHECK (VALUE < 9)",
		"ALTER TABLE n DROP CONSTRAINT n_key; INSERT INTO n (id, b) VALUES (1, 2); DELETE FROM n WHERE id = 1; ALTER TABLE n ADD PRIMARY KEY (id)",
		"CREATE SCHEMA s; ALTER TABLE p SET SCHEMA s; ALTER TABLE s.p ADD n serial; ALTER SEQUENCE s.p_n_seq INCREMENT 5",
	} {
		w.same(t, change, "TABLE n", "SELECT id FROM n WHERE id = 7", "SELECT id FROM n ORDER BY a + b DESC, id LIMIT 5")
	}
	d.kill(t, "proxy")
	w = w.another(t)
	w.samePsql(t, "", "\\d n\n\\d s.p")
	w.same(t, "TABLE n", "INSERT INTO s.p VALUES (29) RETURNING n")
	w.sameError(t, "INSERT INTO n (id, b) VALUES (2, 2)", "INSERT INTO n (id, b) VALUES (400, 99)", "ALTER DOMAIN small ADD CHECK (VALUE < 3)")
}

func TestRandomWrites(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE r (id integer PRIMARY KEY, code integer UNIQUE, a integer, b real CHECK (b < 95), parent integer REFERENCES r ON DELETE SET NULL)")
	g := &generator{Rand: rand.New(rand.NewPCG(*seed, 6))}
	n := func(limit int) string {
		return pick(g, "NULL", fmt.Sprint(g.IntN(limit)), fmt.Sprint(g.IntN(limit)), fmt.Sprint(g.IntN(limit)))
	}
	for range *queries * 2 {
		id := g.IntN(80)
		insert := fmt.Sprintf("INSERT INTO r VALUES (%d, %s, %s, %s, %s)", id, n(300), n(20), n(100), pick(g, "NULL", "NULL", n(80)))
		sql := pick(g, insert, insert, insert, insert+" ON CONFLICT (id) DO UPDATE SET a = r.a + excluded.a", insert+" ON CONFLICT DO NOTHING",
			fmt.Sprintf("UPDATE r SET a = %s, code = %s WHERE id = %d", n(20), n(300), id),
			fmt.Sprintf("UPDATE r SET b = b / 2 WHERE a = %s", n(20)), fmt.Sprintf("DELETE FROM r WHERE id = %d RETURNING a", id),
			pick(g, "BEGIN", "BEGIN; SAVEPOINT s", "SAVEPOINT s", "ROLLBACK TO s", "RELEASE s", "COMMIT", "COMMIT", "ROLLBACK", "VACUUM r"),
			pick(g, "SELECT * FROM r ORDER BY a - b DESC NULLS LAST, id LIMIT 5", "SELECT count(*), max(a) FROM r WHERE b > 20", "TABLE r"))
		if w.plain.PgConn().TxStatus() == 'E' {
			sql = pick(g, "ROLLBACK TO s", "ROLLBACK", "COMMIT")
		}
		got, want := simple(w.blind, sql), simple(w.plain, sql)
		got.Error, want.Error = strings.Split(got.Error, " ")[0], strings.Split(want.Error, " ")[0]
		equal(t, sql, got, want)
	}
}

func TestConcurrentIncrements(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE c (id integer PRIMARY KEY, n integer); INSERT INTO c VALUES (1, 0), (2, 0)")
	statements := []string{
		"UPDATE c SET n = n + 1 WHERE id = 1", "UPDATE c SET n = n + 1 WHERE id < 3",
		"INSERT INTO c VALUES (3, 1) ON CONFLICT (id) DO UPDATE SET n = c.n + 1",
	}
	const workers, rounds = 4, 15
	var group sync.WaitGroup
	for range workers {
		conn := connect(t, w.blindURL)
		group.Go(func() {
			for range rounds {
				for _, sql := range statements {
					if err := fails(conn, sql); err != nil {
						t.Error(err)
					}
				}
				// Read, then write: only the row lock keeps this from losing updates.
				if err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
					var n int
					if err := tx.QueryRow(ctx, "SELECT n FROM c WHERE id = 2 FOR UPDATE").Scan(&n); err != nil {
						return err
					}
					_, err := tx.Exec(ctx, "UPDATE c SET n = $1 WHERE id = 2", n+1)
					return err
				}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	execute(t, w.plain, fmt.Sprintf("UPDATE c SET n = 2 * %[1]d; INSERT INTO c VALUES (3, %[1]d)", workers*rounds))
	w.same(t, "TABLE c")
}

func TestIsolationAndLocks(t *testing.T) {
	w := newTwin(t)
	other := w.another(t)
	w.same(t, numbers, "CREATE TABLE kid (n integer REFERENCES n)")

	const next = "SELECT id FROM n ORDER BY id LIMIT 2 FOR UPDATE SKIP LOCKED"
	w.same(t, "BEGIN", next)
	other.same(t, "BEGIN", next, "SELECT id FROM n WHERE id = 5 FOR SHARE", "COMMIT")
	other.sameError(t, "SELECT * FROM n WHERE id = 2 FOR UPDATE NOWAIT")
	w.same(t, "ROLLBACK")

	w.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ", "SELECT a FROM n WHERE id = 1")
	other.same(t, "UPDATE n SET a = 0 WHERE id = 1", "DELETE FROM n WHERE id BETWEEN 100 AND 250", "VACUUM n")
	w.same(t, "SELECT a FROM n WHERE id = 1", "SELECT id FROM n ORDER BY b, id LIMIT 30")
	w.sameError(t, "UPDATE n SET a = 1 WHERE id = 1")
	w.same(t, "ROLLBACK", "BEGIN ISOLATION LEVEL REPEATABLE READ", "SELECT count(*) FROM kid")
	other.same(t, "INSERT INTO kid VALUES (3)")
	if fails(w.blind, "DELETE FROM n WHERE id = 3") == nil {
		t.Error("a parent was deleted under a child that its snapshot did not have")
	}
	w.same(t, "ROLLBACK")

	// Write skew: each reads what the other writes.
	for i, session := range []*twin{w, other} {
		execute(t, session.blind, fmt.Sprintf("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT sum(a) FROM n; INSERT INTO n (id, b) VALUES (%d, 0)", 400+i))
	}
	execute(t, w.blind, "COMMIT")
	wantState(t, fails(other.blind, "COMMIT"), sqlerr.SerializationFailure)

	// A new child holds its parent's key, but not the rest of its row.
	execute(t, w.blind, "BEGIN; INSERT INTO kid VALUES (4)")
	execute(t, other.blind, "UPDATE n SET a = 0 WHERE id = 4")
	deleted := make(chan error)
	go func() { deleted <- fails(other.blind, "DELETE FROM n WHERE id = 4") }()
	time.Sleep(100 * time.Millisecond) // either order must fail
	execute(t, w.blind, "COMMIT")
	wantState(t, <-deleted, sqlerr.ForeignKeyViolation)
}

func TestCompaction(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w, storage := d.twin(t), connect(t, d.StorageURL)
	w.same(t, "CREATE TABLE c (id integer PRIMARY KEY, a integer)")
	for i := range 200 {
		w.same(t, fmt.Sprintf("INSERT INTO c VALUES (%d, %d)", i, i*37%101))
	}
	count := func(sql string) (n int) {
		check(t, storage.QueryRow(ctx, sql).Scan(&n))
		return n
	}
	check(t, d.await(func() bool { return count("SELECT count(*) FROM blindrank.runs") <= 32 }))
	w.same(t, "DELETE FROM c WHERE a < 50", "UPDATE c SET a = 500 WHERE id = 2", "SELECT * FROM c ORDER BY a DESC, id LIMIT 20", "TABLE c",
		"VACUUM c", "SELECT * FROM c ORDER BY a DESC, id LIMIT 20", "TABLE c")
	rows := rowsTable(t, storage)
	if runs, dead := count("SELECT count(*) FROM blindrank.runs"), count("SELECT count(*) FROM "+strings.Replace(rows, "rows_", "dead_", 1)); runs != 1 || dead != 0 {
		t.Errorf("VACUUM left %d runs and %d dead rows", runs, dead)
	}
	if stored, live := count("SELECT sum(length(sealed) / size) FROM "+rows), len(simple(w.plain, "TABLE c").Rows); stored != live {
		t.Errorf("VACUUM left %d sealed rows for %d", stored, live)
	}
}

func TestForeignKeysFindChildrenByAnIndex(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, `CREATE TABLE shelf (id bigint PRIMARY KEY);
		CREATE TABLE book (id integer PRIMARY KEY, shelf integer REFERENCES shelf ON DELETE CASCADE ON UPDATE CASCADE);
		INSERT INTO shelf SELECT generate_series(0, 999); INSERT INTO book SELECT i, i % 1000 FROM generate_series(1, 6000) i`,
		"CREATE INDEX ON book (shelf)", "VACUUM book")
	w.noFallback(t)
	w.same(t, "DELETE FROM shelf WHERE id = 7", "BEGIN", "INSERT INTO book VALUES (0, 8)", "UPDATE shelf SET id = -8 WHERE id = 8", "COMMIT",
		"SELECT * FROM book WHERE shelf IN (7, 8, -8)", "SELECT count(*) FROM book")
}
