package e2e

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/tools/explain"
)

// An indexTrial has a table with random indexes, which it reads and writes.
type indexTrial struct {
	*trial
	indexes     []index
	last        int // id
	reads, used int
}

func (t *indexTrial) read() {
	where, keys := t.use(pick(t.generator, t.indexes...))
	sql := "SELECT * FROM x" + where
	switch n := t.IntN(10); {
	case n < 3 && keys != "":
		t.compareRanks("id", " FROM x"+where, keys)
		return
	case n < 6:
		sql += " ORDER BY " + strings.TrimPrefix(keys+", "+pick(t.generator, "id", "id DESC", "many, id"), ", ") + t.limit()
	case n < 7:
		sql = "SELECT count(*) FROM (SELECT FROM x" + where + " LIMIT 40) q"
	}
	t.compare(sql, true)
	if len(t.params) == 0 && t.chance(0.4) {
		if plan, err := explain.Analyze(ctx, t.fallback.blind, sql); err == nil {
			t.reads++
			if plan.Method == "index" {
				t.used++
			}
		}
	}
}

// write changes some rows, and leaves both sides alike.
func (t *indexTrial) write(w *twin) {
	where, _ := t.use(pick(t.generator, t.indexes...))
	if where == "" || fails(t.fallback.plain, "SELECT FROM x"+where) != nil {
		added := pick(t.generator, 1, 40, 300, 700)
		w.same(t, indexedRows(t.last+1, t.last+added))
		t.last += added
		return
	}
	w.same(t, pick(t.generator, "DELETE FROM x"+where+" AND id % 2 = 0", "UPDATE x SET many = many + 1, few = 2, word = word || 'x'"+where))
}

func (t *indexTrial) step() {
	t.params, t.format = nil, int16(t.IntN(2))
	switch n := t.IntN(100); {
	case n < 8:
		t.write(t.fallback)
	case n < 10:
		t.fallback.same(t, pick(t.generator, "VACUUM x", "VACUUM x", "REINDEX TABLE x"))
	case n < 14: // a transaction reads its own writes, or does not see another's
		level := pick(t.generator, "READ COMMITTED", "REPEATABLE READ")
		t.fallback.same(t, "BEGIN ISOLATION LEVEL "+level, "SELECT count(*) FROM x")
		t.same(t, "DELETE FROM x WHERE id IN (3, 13, 703)", indexedRows(t.last+1, t.last+300), "VACUUM x")
		t.last += 300
		t.fallback.same(t, "UPDATE x SET few = 0, many = 17 WHERE id IN (1, 2, 700)")
		where, _ := t.use(pick(t.generator, t.indexes...))
		if fails(t.plain, "SELECT FROM x"+where) == nil {
			t.fallback.same(t, "SELECT * FROM x"+where)
		}
		t.fallback.same(t, pick(t.generator, "COMMIT", "ROLLBACK"))
	default:
		t.read()
	}
}

// TestDifferentialIndexes reads and writes through random indexes, while compaction replaces their pieces.
func TestDifferentialIndexes(t *testing.T) {
	w := newTwin(t)
	run := &indexTrial{trial: &trial{T: t, twin: w, fallback: w.another(t)}}
	w.noFallback(t)
	for _, session := range []*twin{w, run.fallback} {
		session.same(t, "SET TimeZone = 'America/New_York'")
	}
	for round := *seed; run.compared < *queries/8; round++ {
		t.Logf("-seed %d", round)
		run.generator = &generator{Rand: rand.New(rand.NewPCG(round, 0))}
		run.last, run.indexes = 1500, []index{{terms: terms[:1]}, {terms: terms[15:16]}}
		w.same(t, "DROP TABLE IF EXISTS x; DROP TYPE IF EXISTS mood, amount", indexedTable, indexedRows(1, run.last))
		for i := range 6 {
			x, sql := run.index(fmt.Sprint("x", i))
			run.indexes = append(run.indexes, x)
			w.same(t, sql)
		}
		for range 60 {
			run.step()
		}
	}
	t.Logf("%d queries; an index served %d of the %d that were explained", run.compared, run.used, run.reads)
	if run.used < run.reads/4 {
		t.Error("that is too few to test them")
	}
}

// byIndex compares a query, and requires that an index serve it with so many rows.
func (w *twin) byIndex(t *testing.T, rows int64, queries ...string) {
	t.Helper()
	for _, sql := range queries {
		w.same(t, sql)
		if plan := w.plan(t, sql); plan.Method != "index" || plan.RowsFetched != rows || plan.ClientRounds > 3 || plan.ClientBytes > 60_000 {
			t.Errorf("%s took %+v", sql, plan)
		}
	}
}

func TestIndexes(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE TABLE teams (id integer PRIMARY KEY); INSERT INTO teams SELECT generate_series(0, 499)",
		`CREATE TABLE people (id integer PRIMARY KEY, team integer REFERENCES teams ON DELETE CASCADE ON UPDATE CASCADE,
			name text, email varchar UNIQUE, state text, score integer)`,
		`INSERT INTO people SELECT i, i % 500, 'n' || i * 7 % 1000, 'P' || i || '@x', CASE WHEN i % 400 = 0 THEN 'new' ELSE 'done' END, nullif(i % 97, 0)
			FROM generate_series(1, 6000) i`,
		"CREATE INDEX ON people (team, score); CREATE INDEX by_name ON people (name); CREATE INDEX ON people (lower(email))",
		"CREATE INDEX ON people (id) WHERE state = 'new'", "VACUUM people")
	w.noFallback(t)

	t.Run("each form reads about as many rows as it needs", func(t *testing.T) {
		w.byIndex(t, 16,
			"SELECT * FROM people WHERE team = 7", "SELECT * FROM people WHERE name IN ('n5', 'n900', 'absent')",
			"SELECT * FROM people WHERE id BETWEEN 4000 AND 4009", "SELECT * FROM people WHERE name LIKE 'n777%'",
			"SELECT * FROM people WHERE lower(email) = 'p17@x'", "SELECT * FROM people WHERE state = 'new'",
			"SELECT * FROM people WHERE team = 0 ORDER BY score DESC NULLS LAST, id LIMIT 5",
			"SELECT * FROM people ORDER BY name DESC, id LIMIT 10", "SELECT * FROM people WHERE email > 'P5' ORDER BY email LIMIT 10",
			"SELECT * FROM people WHERE state = 'new' ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED")
	})

	t.Run("a private look-up reads the key's index", func(t *testing.T) {
		const sql = "SELECT * FROM people WHERE email = 'P9@x'"
		w.same(t, sql, sql, "SET blindrank.lookup = private")
		w.byIndex(t, 16, sql, "SELECT * FROM people WHERE id IN (5, 5000, -1)")
		w.refused(t, sqlerr.InvalidParameterValue, "SET blindrank.lookup = secret")
		w.same(t, "RESET blindrank.lookup")
		if plan := w.plan(t, sql); plan.Method != "lookup" {
			t.Errorf("got %+v", plan)
		}
	})

	t.Run("pages add up, however the rows are indexed", func(t *testing.T) {
		w.same(t, "INSERT INTO people SELECT i, 1, 'n999' FROM generate_series(6001, 6030) i")
		page := func(limit, offset int) []string {
			return simple(w.blind, fmt.Sprintf("SELECT id FROM people ORDER BY name DESC LIMIT %d OFFSET %d", limit, offset)).Rows
		}
		whole, pages := page(60, 0), page(10, 0)
		w.same(t, "REINDEX TABLE people")
		if pages = slices.Concat(pages, page(20, 10), page(30, 30)); len(whole) != 60 || !slices.Equal(whole, pages) {
			t.Errorf("the pages have %v, and the whole has %v", pages, whole)
		}
	})

	t.Run("writes and foreign keys find their rows", func(t *testing.T) {
		w.same(t, "UPDATE people SET score = -1 WHERE name = 'n14' RETURNING id", "DELETE FROM people WHERE team = 9 AND score > 40",
			"DELETE FROM teams WHERE id IN (3, 4)", "UPDATE teams SET id = 600 WHERE id = 5", "SELECT * FROM people WHERE team IN (3, 4, 5, 9, 600)")
	})

	t.Run("an index calls a user's function as the table's owner, and follows its body", func(t *testing.T) {
		const define = `CREATE OR REPLACE FUNCTION bucket(n integer) RETURNS text LANGUAGE sql IMMUTABLE
			RETURN n %% %d || ' ' || (SELECT rolsuper AND %t FROM pg_roles WHERE rolname = current_user)`
		for _, modulus := range []int{1000, 2000} {
			execute(t, w.blind, fmt.Sprintf(define, modulus, true))
			execute(t, w.plain, fmt.Sprintf(define, modulus, false)) // whose owner is a superuser
			w.same(t, "DROP INDEX IF EXISTS by_bucket; CREATE INDEX by_bucket ON people (bucket(id))")
			w.byIndex(t, 16, "SELECT * FROM people WHERE bucket(id) = '77 false'")
		}
	})

	t.Run("an index follows its columns through a rename, and goes when it is dropped", func(t *testing.T) {
		w.same(t, "ALTER TABLE people RENAME name TO swap; ALTER TABLE people RENAME state TO name; ALTER TABLE people RENAME swap TO state",
			"SELECT * FROM people WHERE name = 'new'", "SELECT * FROM people WHERE state = 'n21'", "DROP INDEX by_name")
		w.refused(t, sqlerr.FeatureNotSupported, "SELECT * FROM people ORDER BY state LIMIT 1")
	})
}

func TestIndexReadsShowOnlyPaddedCounts(t *testing.T) {
	t.Parallel()
	d := newTapped(t, "--no-pool")
	w := d.twin(t)
	w.same(t, "CREATE TABLE p (id integer PRIMARY KEY, name text)",
		"INSERT INTO p SELECT i, 'planted' || i % 700 FROM generate_series(1, 4000) i", "CREATE INDEX ON p (name)", "VACUUM p", "SET blindrank.lookup = private")
	w.noFallback(t)
	for form, constants := range map[string][]string{
		"SELECT * FROM p WHERE name = %s":                   {"'planted0'", "'planted699'", "''", "'z'"},
		"SELECT * FROM p WHERE id = %s":                     {"1", "341", "342", "4000", "-5"},
		"SELECT * FROM p WHERE id > %s ORDER BY id LIMIT 5": {"0", "2000", "3999"},
	} {
		var first [2][2][]string
		w.same(t, fmt.Sprintf(form, constants[0])) // fills the caches
		for i, constant := range constants {
			view := d.view(t, w, fmt.Sprintf(form, constant))
			if i == 0 {
				first = view
			}
			if len(view[1][0]) == 0 || !reflect.DeepEqual(view, first) {
				t.Errorf("%s gave the servers %v with %s, and %v with %s", form, view, constant, first, constants[0])
			}
		}
	}
	if strings.Contains(string(d.storageFiles(t)), "planted") {
		t.Error("storage has a key in the clear")
	}

	storage := connect(t, d.StorageURL)
	var rows string
	check(t, storage.QueryRow(ctx, `SELECT 'blindrank.rows_' || replace(table_id::text, '-', '') FROM blindrank.runs WHERE index_pages > 0`).Scan(&rows))
	execute(t, storage, "UPDATE "+rows+" SET sealed = substr(sealed, size + 1) || substr(sealed, 1, size) WHERE size > 4096")
	d.members["engine"][0].kill(t) // its cache has the pages as they were
	d.members["engine"][0].start(t)
	w.refused(t, sqlerr.DataCorrupted, "SELECT * FROM p WHERE name = 'planted5'")
	w.same(t, "REINDEX TABLE p", "SELECT * FROM p WHERE name = 'planted5'")
}
