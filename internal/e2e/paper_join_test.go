package e2e

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
)

// These run at 2048 bits, where a pair of rows takes tens of milliseconds.

func TestSecJoinMatchesPostgreSQL(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE r1 (id integer PRIMARY KEY, a smallint, t text, u uuid, c integer);
		CREATE TABLE r2 (b bigint, t varchar(5), u uuid, d numeric(6, 2));
		INSERT INTO r1 VALUES (1, 7, 'x', md5('p')::uuid, 0), (2, 7, NULL, md5('q')::uuid, -3), (3, NULL, 'y', NULL, NULL);
		INSERT INTO r2 VALUES (7, 'y', md5('q')::uuid, 0), (7, NULL, NULL, -1.25), (-9223372036854775808, 'x', md5('r')::uuid, 50)`)
	w.noFallback(t)
	execute(t, w.blind, "CREATE INDEX ON r1 USING secjoin (id, a, t, u, c); CREATE INDEX ON r2 USING secjoin (b, t, u, d)")

	const paper = "SELECT * FROM r1, r2 WHERE r1.a = r2.b ORDER BY r1.c + r2.d "
	for method, sorted := range map[string]int64{"elim": 4, "full": 9} {
		execute(t, w.blind, "SET blindrank.method = "+method)
		equal(t, paper, simple(w.blind, paper+"STOP AFTER 2"), simple(w.plain, paper+"DESC LIMIT 2"))
		if plan := w.plan(t, paper+"STOP AFTER 1"); plan.Method != method || plan.RowsFetched != 2 || plan.HaltingDepth != sorted {
			t.Errorf("4 matches in 9 pairs gave %+v", plan)
		}
	}
	for i, sql := range []string{
		"SELECT * FROM r1 JOIN r2 USING (u) ORDER BY 2 * d - c LIMIT 1",
		"SELECT * FROM r2 JOIN r1 ON r1.t = r2.t ORDER BY c + d DESC LIMIT 1", // a NULL score leads
		"SELECT * FROM r1 JOIN r2 ON id = b ORDER BY c LIMIT 1",               // nothing matches
		"SELECT * FROM r2 x JOIN r2 y ON x.b = y.b AND y.t = x.t ORDER BY x.d - 3 * y.d DESC LIMIT 1",
		"SELECT x.id, y.id FROM r1 x JOIN r1 y USING (a) ORDER BY x.c + y.c, x.id LIMIT 1",
	} {
		execute(t, w.blind, "SET blindrank.method = "+[]string{"elim", "full"}[i%2])
		w.same(t, sql)
	}
	// Writes make both indexes stale. The new key differs by 1 from one that is
	// there, at a size where the index rounds scores.
	w.same(t, "DELETE FROM r1 WHERE id = 1", "INSERT INTO r2 VALUES (-9223372036854775807, 'z', NULL, 99)", paper+"DESC LIMIT 1",
		"SELECT x.d - y.d FROM r2 x JOIN r2 y USING (b) ORDER BY 1 DESC LIMIT 1", "TRUNCATE r1", paper+"LIMIT 1")
}

// The first query is the paper's Q1.
func TestSecJoinOfThreeTables(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE a (a1 integer); CREATE TABLE b (b1 integer, b2 integer); CREATE TABLE c (c3 integer PRIMARY KEY, c4 integer);
		INSERT INTO a VALUES (1), (2), (NULL); INSERT INTO b VALUES (1, 10), (2, 20), (2, 99); INSERT INTO c VALUES (10, 30), (20, 5), (2, 80)`)
	w.noFallback(t)
	execute(t, w.blind, "CREATE INDEX ON a USING secjoin (a1); CREATE INDEX ON b USING secjoin (b1, b2); CREATE INDEX ON c USING secjoin (c3, c4)")
	const q1 = "SELECT * FROM a, b, c WHERE a1 = b1 AND b2 = c3 ORDER BY a1 + b2 + c4 "
	execute(t, w.blind, "SET blindrank.method = full")
	equal(t, q1, simple(w.blind, q1+"STOP AFTER 1"), simple(w.plain, q1+"DESC LIMIT 1"))
	execute(t, w.blind, "SET blindrank.method = elim")
	if plan := w.plan(t, q1+"STOP AFTER 1"); plan.Method != "elim" || plan.RowsFetched != 3 || plan.HaltingDepth != 2 {
		t.Errorf("2 matches in 27 combinations gave %+v", plan)
	}
	w.same(t, q1+", c4 LIMIT 1", "INSERT INTO b VALUES (2, 2)",
		"SELECT * FROM a, b, c WHERE a1 = b1 AND b2 = c3 AND c3 = a1 ORDER BY c4 LIMIT 1") // a cycle
}

// It compares one query for every 400 of -queries, on scores of any numeric type.
func TestDifferentialSecJoin(t *testing.T) {
	w := newTwin(t)
	for round, compared := *seed, 0; compared < *queries/400; round++ {
		g := &generator{Rand: rand.New(rand.NewPCG(round, 0))}
		execute(t, w.blind, "RESET ALL")
		var columns []column
		for _, name := range []string{"a", "b"} {
			w.same(t, g.table(name, 3+g.IntN(2), 4)...)
			w.same(t, fmt.Sprintf("ALTER TABLE %s ADD k integer GENERATED ALWAYS AS (nullif(id %% 2 + id / 3, %d)) STORED", name, g.IntN(9)))
			execute(t, w.blind, fmt.Sprintf("CREATE INDEX ON %[1]s USING secjoin (k, %[1]s0, %[1]s1)", name))
			columns = append(columns, g.columns[:2]...)
		}
		g.columns = columns
		w.noFallback(t)
		for i := 0; i < 6 && compared < *queries/400; i++ {
			g.params = nil
			sql := fmt.Sprintf("SELECT * FROM a JOIN b USING (k) ORDER BY %s + %s%s, a.id, b.id LIMIT %d",
				g.sum(g.IntN(2)), g.sum(g.IntN(2)), pick(g, "", " DESC", " DESC NULLS LAST"), pick(g, 1, 1, 2))
			execute(t, w.blind, "SET blindrank.method = "+pick(g, "elim", "full"))
			want := extended(w.plain, sql, 0, g.params...)
			if want.Error != "" {
				continue
			}
			got := extended(w.blind, sql, 0, g.params...)
			if strings.Contains(got.Error, "cannot apply") || strings.Contains(got.Error, "too wide") {
				t.Logf("refused: %s: %s", sql, got.Error)
				continue
			}
			equal(t, fmt.Sprint("-seed ", round, ": ", sql, " ", g.params), got, want)
			compared++
		}
		if round > *seed+uint64(*queries) {
			t.Fatalf("only %d queries ran", compared)
		}
	}
}

func TestSecJoinRefusesAndCancels(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE r (id integer PRIMARY KEY, k integer, x integer, j jsonb); CREATE TABLE s (k integer, y integer, z integer);
		INSERT INTO r SELECT i, i, i FROM generate_series(1, 200) i; INSERT INTO s SELECT i, i, i FROM generate_series(1, 200) i`)
	execute(t, w.blind, "CREATE INDEX ON r USING secjoin (id, k, x); SET blindrank.method = elim")
	const top = "SELECT x + y FROM r JOIN s USING (k) ORDER BY x + y DESC LIMIT 1"
	refused := func(code, sql, why string) {
		t.Helper()
		if err := fails(w.blind, sql); !sqlerr.Is(err, code) || sqlerr.From(err).Hint == "" || !strings.Contains(err.Error(), why) {
			t.Errorf("%s: got %v, want SQLSTATE %s about %q, with a hint", sql, err, code, why)
		}
	}
	refused(sqlerr.FeatureNotSupported, top, `no secjoin index of table "s"`)
	execute(t, w.blind, "CREATE INDEX ON s USING secjoin (k, y) WITH (ehl = 'bits')")
	refused(sqlerr.FeatureNotSupported, top, "different options")
	execute(t, w.blind, "CREATE INDEX ON s USING secjoin (k, y)")
	for sql, why := range map[string]string{
		"SET blindrank.method = batch; " + top:                                            "batch does not rank joins",
		"SELECT x FROM r JOIN s USING (k) ORDER BY z LIMIT 1":                             "no secjoin index",
		"SELECT x FROM r ORDER BY x LIMIT 1":                                              "no sectopk index",
		"SELECT x FROM r JOIN s USING (k) WHERE y > 1 ORDER BY x LIMIT 1":                 "no filter",
		"SELECT x FROM r JOIN s ON r.k = s.k AND x < y ORDER BY x LIMIT 1":                "no filter",
		"SELECT x FROM s LEFT JOIN r ON id = s.k ORDER BY y LIMIT 1":                      "no LEFT JOIN",
		"SELECT x FROM r JOIN s USING (k), s other ORDER BY x LIMIT 1":                    "each table",
		"SELECT x FROM r JOIN s USING (k) ORDER BY x * y LIMIT 1":                         "cannot apply",
		"SELECT x FROM r, s ORDER BY x + y LIMIT 1":                                       "equalities",
		"SELECT min(x), max(x), count(*) FROM r JOIN s USING (k) ORDER BY min(x) LIMIT 1": "cannot apply",
		"CREATE INDEX ON r USING secjoin (j)":                                             "jsonb",
	} {
		refused(sqlerr.FeatureNotSupported, sql, why)
	}
	refused(sqlerr.ProgramLimitExceeded, "SET blindrank.max_join_rows = 39999; "+top, "blindrank.max_join_rows")

	refused(sqlerr.ProgramLimitExceeded, "SELECT x FROM r JOIN s USING (k) JOIN s other USING (k) ORDER BY x LIMIT 1", "8000000 combinations")

	// The join would take half an hour, so this ends only if the cancel stops it.
	config := must(pgx.ParseConfig(w.blindURL))(t)
	config.OnNotice = func(conn *pgconn.PgConn, notice *pgconn.Notice) {
		if strings.HasSuffix(notice.Message, "of 40000 pairs") {
			check(t, conn.CancelRequest(ctx))
		}
	}
	conn := must(pgx.ConnectConfig(ctx, config))(t)
	defer func() { _ = conn.Close(ctx) }()
	wantState(t, fails(conn, "SET blindrank.method = elim; "+top), "57014")
	equal(t, top, simple(conn, top), simple(w.plain, top))
}
