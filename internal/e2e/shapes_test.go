package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

var (
	shapeSeed   = flag.Uint64("shape-seed", 1, "the seed of TestRandomShapes")
	shapeRounds = flag.Int("shape-rounds", 150, "how many statements TestRandomShapes tries")
)

// library has authors with no book, and books with no author.
const library = `
	CREATE TABLE authors (id integer PRIMARY KEY, name text NOT NULL UNIQUE, fame integer, land text);
	CREATE TABLE books (id integer PRIMARY KEY, author integer, sold integer, genre text, price numeric(6, 2));
	CREATE TABLE reviews (book bigint, n integer, stars integer, critic varchar(10), PRIMARY KEY (book, n));
	INSERT INTO authors SELECT i, 'a' || i, nullif(i * 7 %% 23, 0), nullif('l' || i %% 5, 'l0') FROM generate_series(1, %[1]d / 6) i;
	INSERT INTO books SELECT i, nullif(i * 11 %% (%[1]d / 7), 0), nullif(i * 37 %% 101, 5), nullif('g' || i %% 9, 'g0'), i %% 70 / 4.0 FROM generate_series(1, %[1]d) i;
	INSERT INTO reviews SELECT i * 3 %% 50, i, nullif(i %% 6, 0), 'a' || i %% 30 FROM generate_series(1, 120) i;
	CREATE VIEW sales AS SELECT author, genre, sum(sold) AS sold FROM books GROUP BY author, genre`

// indexedBooks are enough for an index to be built.
const indexedBooks = 700

func newLibrary(t *testing.T, books int) *twin {
	w := newTwin(t)
	w.same(t, fmt.Sprintf(library, books))
	return w
}

// narrowedShapes must all work with the fallback off.
var narrowedShapes = []string{
	// Filters with no limit.
	"SELECT * FROM books WHERE genre = 'g1' AND price::text LIKE '1%'",
	"SELECT genre, count(*), max(price) FROM books WHERE sold < 9 GROUP BY genre",
	"SELECT DISTINCT genre FROM books b, generate_series(1, 2) g WHERE sold IN (1, 2, 3)",
	"SELECT * FROM sales WHERE author = 3",
	"SELECT * FROM books WHERE 1 = 0",
	"SELECT * FROM authors a FULL JOIN books b ON a.id = b.author WHERE (1 = 0) AND name LIKE 'a%'",
	"SELECT * FROM books WHERE sold IS NOT DISTINCT FROM NULL",
	"SELECT count(*) FROM books WHERE genre IS DISTINCT FROM 'g1'",
	"SELECT * FROM books WHERE (genre, sold) IN (('g1', 37), ('g2', 74))",
	"SELECT * FROM reviews WHERE (book, n) IN ((3, 1), (6, 2), (6, 1))",
	"SELECT id, sold FROM books ORDER BY sold IS NULL, sold DESC, id LIMIT 4",
	"SELECT id, sold FROM books ORDER BY sold IS NOT NULL, sold, id LIMIT 9",
	"SELECT EXISTS (SELECT 1 FROM books WHERE sold > 50), EXISTS (SELECT FROM books WHERE sold > 500), EXISTS (TABLE books)",
	// What ORMs send.
	`SELECT COUNT(*) FROM (SELECT "public"."books"."id" FROM "public"."books" WHERE "public"."books"."sold" > 9 OFFSET 0) AS "sub"`,
	"SELECT max(sold), avg(price) FROM (SELECT sold, price FROM books WHERE 1=1 ORDER BY id OFFSET 0) sub",
	"SELECT count(*) FROM (SELECT id FROM books WHERE sold > 9 LIMIT 3 OFFSET 2) sub",
	"SELECT count(*) FROM (SELECT id FROM books WHERE sold > 9 OFFSET 7) sub",
	"SELECT count(*) FROM (SELECT id FROM books ORDER BY id OFFSET 777) sub",
	"SELECT * FROM books WHERE author IN (1, 2) OFFSET 0",
	"SELECT count(DISTINCT id) FROM books WHERE sold > 9",
	"SELECT count(DISTINCT a.id) FROM authors a LEFT JOIN books b ON b.author = a.id WHERE a.fame > 9",
	"SELECT count(DISTINCT b.id) FROM books b JOIN authors a ON b.author = a.id WHERE a.fame > 9",
	`SELECT DISTINCT d.a_id AS ids, d.a_fame FROM (SELECT a.id AS a_id, a.fame AS a_fame, b.id AS b_id
		FROM authors a LEFT JOIN books b ON b.author = a.id WHERE a.fame > 2) d ORDER BY d.a_fame DESC, a_id LIMIT 4 OFFSET 2`,
	`SELECT a.id, a_books.data FROM authors a LEFT JOIN LATERAL (SELECT coalesce(json_agg(json_build_array(b.id, b.sold) ORDER BY b.id), '[]') AS data
		FROM (SELECT * FROM books b WHERE b.author = a.id ORDER BY b.id LIMIT 2) b) a_books ON true ORDER BY a.fame DESC, a.id LIMIT 3`,
	// Dependent reads.
	"SELECT a.name, s.* FROM authors a, LATERAL (SELECT sum(sold), count(*) FROM books WHERE author = a.id) s WHERE a.id = 3",
	"SELECT a.name, s.* FROM authors a, LATERAL (SELECT sum(sold) FROM books WHERE author = a.id) s ORDER BY fame, id LIMIT 2",
	"SELECT name, (SELECT max(sold) FROM books WHERE author = a.id) FROM authors a WHERE fame = 7",
	"SELECT a.id, b.id FROM authors a LEFT JOIN books b ON b.author = a.id ORDER BY a.fame, a.id, b.id LIMIT 9",
	"SELECT a.name, b.id, r.n FROM authors a JOIN books b ON b.author = a.id LEFT JOIN reviews r ON r.book = b.id WHERE a.name = 'a11'",
	"SELECT * FROM authors WHERE id IN (SELECT author FROM books ORDER BY sold, id LIMIT 3)",
	"SELECT * FROM authors a WHERE EXISTS (SELECT FROM books WHERE author = a.id AND sold = 37)",
	"SELECT * FROM authors a WHERE fame = 7 AND NOT EXISTS (SELECT FROM books WHERE author = a.id)",
	"SELECT * FROM books WHERE author = (SELECT id FROM authors WHERE name = 'a2')",
	"SELECT * FROM books WHERE author = (SELECT id FROM authors WHERE name = 'nobody')",
	"WITH best AS (SELECT * FROM books ORDER BY sold, id LIMIT 2) SELECT best.id, name FROM best JOIN authors ON authors.id = author",
	// Writes.
	"UPDATE books SET price = price + 1 WHERE genre = 'g2' AND sold < 30 RETURNING *",
	"UPDATE books b SET sold = v.sold FROM (VALUES (1, 10), (2, 20)) v (id, sold) WHERE b.id = v.id RETURNING b.*",
	"UPDATE authors a SET fame = (SELECT count(*) FROM books WHERE author = a.id) WHERE land = 'l1' RETURNING *",
	"DELETE FROM books USING authors a WHERE a.id = author AND a.name = 'a4' RETURNING books.id",
	"MERGE INTO books b USING (VALUES (3), (9999)) v (id) ON b.id = v.id WHEN MATCHED THEN DELETE WHEN NOT MATCHED THEN INSERT (id) VALUES (v.id)",
	"SELECT * FROM books WHERE sold = 37 FOR UPDATE",
	"SELECT a.id, b.id FROM authors a JOIN books b ON b.author = a.id WHERE a.id = 5 FOR UPDATE SKIP LOCKED",
}

// sameRows is same, for a statement whose order may be only a subquery's.
func (w *twin) sameRows(t failer, sql string) {
	t.Helper()
	want := simple(w.plain, sql)
	if want.Error != "" {
		t.Fatalf("%s fails on PostgreSQL: %s", sql, want.Error)
	}
	equalRows(t, sql, simple(w.blind, sql), want)
}

var endsSorted = regexp.MustCompile(`ORDER BY [^()]*$`)

func equalRows(t failer, sql string, got, want answer) {
	t.Helper()
	if !endsSorted.MatchString(sql) {
		slices.Sort(got.Rows)
		slices.Sort(want.Rows)
	}
	equal(t, sql, got, want)
}

func TestShapesNeedNoFallback(t *testing.T) {
	t.Parallel()
	for name, setup := range map[string]string{
		"sampled": "SELECT",
		"sieved":  "SET blindrank.client_budget = 0",
		"indexed": "SET blindrank.lookup = private; CREATE INDEX ON books (author); CREATE INDEX ON books (genre, sold); CREATE INDEX ON authors (fame)",
	} {
		t.Run(name, func(t *testing.T) {
			w := newLibrary(t, indexedBooks)
			w.same(t, setup)
			w.noFallback(t)
			for _, sql := range narrowedShapes {
				planned := simple(w.blind, "EXPLAIN "+sql)
				if planned.Error != "" || strings.Contains(planned.Rows[2], "fallback") {
					t.Errorf("EXPLAIN %s gave %+v", sql, planned)
				}
				w.sameRows(t, sql)
			}
			execute(t, w.blind, "RESET blindrank.fallback")
			w.same(t, "TABLE books", "TABLE authors")
		})
	}
}

func TestPagesOfShapesAddUp(t *testing.T) {
	t.Parallel()
	w := newLibrary(t, 300)
	w.noFallback(t)
	for _, sql := range []string{
		"SELECT id FROM authors",
		"SELECT id FROM books WHERE sold < 20",
		"SELECT a.id, b.id FROM authors a LEFT JOIN books b ON b.author = a.id AND sold < 30 ORDER BY a.fame",
	} {
		want := simple(w.plain, sql).Rows
		var got []string
		for offset := 0; offset < len(want); offset += 13 {
			got = append(got, simple(w.blind, fmt.Sprintf("%s LIMIT 13 OFFSET %d", sql, offset)).Rows...)
		}
		if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
			t.Errorf("the pages of %s are %v", sql, got)
		}
	}
}

func TestSelectionsAreChosenByCost(t *testing.T) {
	t.Parallel()
	w := newLibrary(t, 24000)
	const keyed = "SELECT sum(sold) FROM authors a JOIN books b ON author = a.id WHERE a.id = 7"
	for _, c := range []struct {
		fallback, sql, method, reason string
		fetched                       int
	}{
		{"on", "SELECT * FROM reviews WHERE stars = 1", "fallback", "the sieve would take", 120},
		{"on", "UPDATE books SET sold = sold WHERE author = 7", "scan", "the sieve tests its filter in", 16},
		{"on", "SELECT * FROM books WHERE 1 = 0", "lookup", "false", 0},
		{"off", "SELECT * FROM books WHERE sold = 37", "scan", "the sieve", 256},
		{"off", "SELECT * FROM books WHERE sold < 10", "scan", "the sieve", 4096},
		{"off", keyed, "scan", `keys from "authors", padded to 1,`, 17},
	} {
		execute(t, w.blind, "SET blindrank.fallback = "+c.fallback)
		w.same(t, c.sql)
		got := w.plan(t, c.sql)
		if got.Method != c.method || !strings.Contains(got.Reason, c.reason) || got.RowsFetched != int64(c.fetched) {
			t.Errorf("%s: got %+v", c.sql, got)
		}
	}
	const most = "SELECT * FROM books WHERE sold > 10"
	w.refused(t, sqlerr.FeatureNotSupported, most)
	// Too many rows match the key, so the servers join after all.
	w.same(t, "INSERT INTO reviews SELECT 7, i, 1 FROM generate_series(200, 4400) i")
	w.same(t, "SELECT n FROM authors a JOIN reviews ON book = a.id WHERE a.id = 7 ORDER BY n DESC LIMIT 2")
}

// A shaper writes random statements over the library.
type shaper struct{ *rand.Rand }

func (s shaper) pick(choices ...string) string { return choices[s.IntN(len(choices))] }

var nonterminal = regexp.MustCompile(`\{\w+\}`)

// expand fills in a template. Its tables are called a, b and r.
func (s shaper) expand(template string) string {
	return nonterminal.ReplaceAllStringFunc(template, func(name string) string {
		if name == "{n}" {
			return fmt.Sprint(1 + s.IntN(22))
		}
		return s.expand(s.pick(shapeGrammar[name]...))
	})
}

var shapeGrammar = map[string][]string{
	"{join}": {"JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"},
	"{not}":  {"", "", "NOT"},
	"{dir}":  {"", "DESC", "NULLS FIRST"},
	"{a}": {
		"a.id = {n}", "a.id IN ({n}, {n})", "a.fame = {n}", "a.fame < {n}", "a.fame IS NULL", "a.land <> 'l1'", "a.name LIKE 'a1%'", "true",
		"coalesce(a.fame, 0) < {n}", "a.land IS DISTINCT FROM 'l2'", "({a} OR {a})", "{a} AND {a}", "{n} < {n}", "(a.land, a.fame) {not} IN (('l1', {n}), ('l2', {n}))",
	},
	"{b}": {
		"b.id = {n}", "b.sold < {n}", "b.sold IS NULL", "b.id IS NULL", "b.genre = 'g1'", "b.genre <> 'g1'", "b.genre IS NOT DISTINCT FROM NULL", "true",
		"b.sold BETWEEN {n} AND 40", "b.sold > ALL ('{}')", "(b.sold > {n}) IS NOT TRUE", "NOT ({b})", "{b} AND {b}", "b.sold % 7 = 1",
	},
	"{r}":  {"r.stars = 1", "r.stars IS NULL", "r.n < {n}", "r.critic = a.name", "true"},
	"{ab}": {"{a}", "{b}", "{a} AND {b}", "{a} AND {b}", "({a} OR {b})", "a.fame = b.sold"},
	"{authors}": {
		"authors a", "authors a", "(SELECT * FROM authors a WHERE {a}) a", "(SELECT * FROM authors a ORDER BY fame {dir}, id LIMIT {n}) a",
		"(SELECT id, name, coalesce(fame, 3) AS fame, land FROM authors) a",
	},
	"{books}": {
		"books b", "books b", "books b", "(SELECT * FROM books b WHERE {b} OFFSET 0) b", "(SELECT * FROM books ORDER BY id OFFSET {n}) b",
		"(SELECT min(id) AS id, author, genre, sum(sold) AS sold FROM books GROUP BY author, genre) b",
		"(SELECT min(id) AS id, author, genre, max(sold) AS sold FROM books GROUP BY ROLLUP (author, genre)) b",
		"(SELECT id, author, genre, rank() OVER (ORDER BY sold) AS sold FROM books) b",
		"(SELECT DISTINCT ON (genre) * FROM books ORDER BY genre, id) b",
	},
	"{pair}":  {"{authors} {join} {books} ON b.author = a.id AND {ab}", "{books} {join} {authors} ON b.author = a.id", "{authors} LEFT JOIN {books} ON b.author = a.id AND {b}"},
	"{child}": {"FROM {books} WHERE b.author = a.id AND {ab}"},
	"{statement}": {
		"SELECT a.id, b.id, b.sold FROM {pair} WHERE {ab}",
		"SELECT a.id, b.id, r.n FROM {pair} {join} reviews r ON r.book = b.id AND {r} WHERE {ab} AND {r}",
		"SELECT a.land, count(*), count(b.id) FROM {pair} WHERE {ab} GROUP BY 1",
		"SELECT a.id, b.id FROM {pair} WHERE {a} ORDER BY a.fame {dir}, a.id, b.id LIMIT {n} OFFSET {n}",
		"SELECT a.id, b.id FROM {pair} WHERE {a} ORDER BY a.fame {dir}, b.id, a.id LIMIT {n}",
		"SELECT DISTINCT q.id, fame FROM (SELECT a.id, a.fame, b.sold FROM {pair} WHERE {a}) q ORDER BY fame {dir}, id LIMIT {n}",
		"SELECT DISTINCT a.fame FROM {pair} WHERE {a} ORDER BY 1 LIMIT {n}",
		"SELECT count(DISTINCT a.id) FROM {pair} WHERE {ab}",
		"SELECT id, a.fame, b.sold FROM {authors} {join} {books} USING (id) WHERE id < {n} AND {ab}",
		"SELECT a.id FROM {authors} WHERE {a} AND {not} EXISTS (SELECT {child})",
		"SELECT a.id FROM {authors} WHERE {a} AND EXISTS (SELECT count(*) {child})",
		"SELECT a.id FROM {authors} WHERE {a} AND a.id {not} IN (SELECT author FROM {books} WHERE {b})",
		"SELECT a.id, a.id IN (SELECT author FROM {books} WHERE {b}) FROM {authors} WHERE {a}",
		"SELECT a.id, (SELECT sum(sold) {child}) FROM {authors} WHERE {a} ORDER BY a.fame {dir}, a.id LIMIT {n}",
		"SELECT a.id, s.* FROM {authors}, LATERAL (SELECT sum(sold) {child}) s WHERE {a} ORDER BY a.fame {dir}, a.id LIMIT {n}",
		"SELECT a.id, s.* FROM {authors}, LATERAL (SELECT b.id {child} ORDER BY b.id LIMIT 1) s WHERE {a} ORDER BY a.fame {dir}, a.id LIMIT {n}",
		"SELECT a.id, (SELECT count(*) {child} AND EXISTS (SELECT FROM reviews r WHERE book = b.id AND {r})) FROM {authors} WHERE {a}",
		"WITH a AS (SELECT * FROM authors a WHERE {a}) SELECT a.id, b.id, (SELECT count(*) FROM a) FROM a JOIN {books} ON author = a.id WHERE {ab}",
		"UPDATE books b SET sold = (b.sold + 1) % 101 WHERE {b} AND author IN (SELECT id FROM {authors} WHERE {a}) RETURNING id, sold",
		"UPDATE authors a SET fame = (SELECT count(*) {child}) WHERE {a} RETURNING id, fame",
	},
}

// TestRandomShapes compares with PostgreSQL whatever needs no fallback. The rest must then
// be right with the fallback on, where the small tables' selections are mostly not taken.
func TestRandomShapes(t *testing.T) {
	t.Parallel()
	w := newLibrary(t, indexedBooks)
	s := shaper{rand.New(rand.NewPCG(*shapeSeed, 0))}
	narrowed := 0
	for round := range *shapeRounds {
		if round == *shapeRounds/2 {
			w.same(t, "CREATE INDEX ON books (author); CREATE INDEX ON books (genre, sold); CREATE INDEX ON authors (fame)")
		}
		sql := s.expand("{statement}")
		want := simple(w.plain, sql)
		if want.Error != "" && !strings.Contains(want.Error, "FULL JOIN") {
			t.Fatalf("%s fails on PostgreSQL: %s", sql, want.Error)
		}
		w.noFallback(t)
		got := simple(w.blind, sql)
		if strings.Contains(got.Error, "cannot narrow") {
			execute(t, w.blind, "RESET blindrank.fallback")
			got = simple(w.blind, sql)
		} else {
			narrowed++
		}
		equalRows(t, sql, got, want)
	}
	t.Logf("%d of %d needed no fallback", narrowed, *shapeRounds)
	if narrowed < *shapeRounds/4 {
		t.Error("too few statements were narrowed")
	}
}
