package e2e

import (
	"fmt"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/tools/explain"
)

// TestDifferentialThreshold forces the threshold method on tables, many of them
// heavily tied, that have been written to since their lists were made.
func TestDifferentialThreshold(t *testing.T) {
	byLists, ranked := 0, 0
	shared.differential(t, *queries*2/5, func(g *generator) []string {
		statements := g.table("g", 5200, 6)
		later := fmt.Sprintf("UPDATE g SET id = -id WHERE id %% %d = 1; DELETE FROM g WHERE id %% 41 = 0", pick(g, 37, 500))
		return append(statements, "VACUUM g", "SET blindrank.fallback = on; "+later+"; SET blindrank.fallback = off")
	}, func(t *trial) {
		g := t.generator
		from, keys := " FROM g", g.key(true)
		if g.chance(0.3) {
			from += " WHERE " + g.condition(0)
		}
		execute(t, t.blind, "SET blindrank.method = threshold")
		if sql := "SELECT id" + from + " ORDER BY " + keys + " LIMIT 5"; len(g.params) == 0 && g.chance(0.4) {
			if plan, err := explain.Analyze(ctx, t.blind, sql); err == nil {
				ranked++
				if plan.Method == "threshold" {
					byLists++
				}
			}
		}
		if g.chance(0.5) {
			t.compareRanks("id", from, keys)
		} else {
			t.compare("SELECT *"+from+" ORDER BY "+keys+", id"+g.limit(), true)
		}
	})
	t.Logf("the lists sufficed for %d of %d rankings", byLists, ranked)
	if byLists < ranked/8 {
		t.Error("that is too few to test them")
	}
}

func TestSortedLists(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w := d.twin(t)
	w.same(t, `CREATE TABLE s (id integer PRIMARY KEY, a integer, b integer, c real); SELECT setseed(0);
		INSERT INTO s SELECT i, nullif(i * 7919 % 10007, 5), i::bigint * i % 9973, i % 1013 / 7.0 FROM generate_series(1, 70000) i`)
	w.noFallback(t)
	const top = "SELECT * FROM s WHERE c > 20 ORDER BY a - 2 * b DESC, id LIMIT 20"
	// Nobody has asked for them.
	check(t, d.await(func() bool { return w.plan(t, top).Method == "threshold" }))
	if plan := w.plan(t, top); plan.RowsFetched != 32 || plan.HaltingDepth > 70000/16 || plan.Retries != 0 {
		t.Errorf("got %+v", plan)
	}
	w.same(t, "CREATE TABLE d (b integer PRIMARY KEY, bonus integer); INSERT INTO d SELECT i, i % 40 FROM generate_series(1, 9000, 3) i")
	const joined = "SELECT id, bonus FROM s JOIN d USING (b) ORDER BY a + bonus DESC NULLS LAST, id LIMIT 10"
	w.same(t, joined, "SELECT id FROM s LEFT JOIN d USING (b) WHERE bonus IS NULL ORDER BY c - a, id LIMIT 5")
	if plan := w.plan(t, joined); plan.Method != "join" || plan.HaltingDepth > 70000/16 {
		t.Errorf("a join read more than a prefix: %+v", plan)
	}
	w.same(t, top, "SELECT id FROM s ORDER BY 10 * c + b, id LIMIT 5", "SELECT max(a), min(c) FROM s",
		"INSERT INTO s VALUES (0, 99999, 0, 50)", "DELETE FROM s WHERE id IN (9973, 19946, 29919)", top,
		"SELECT id FROM s WHERE id > 69990 ORDER BY a LIMIT 3") // the lists run out
	w.refused(t, sqlerr.FeatureNotSupported, "SET blindrank.method = threshold; SELECT id FROM s ORDER BY a - a LIMIT 1")
	w.same(t, "ALTER TABLE s DROP b", "VACUUM s", "SELECT * FROM s ORDER BY a DESC NULLS LAST, id LIMIT 5")
}

func TestListsServeNullsAndTies(t *testing.T) {
	w := newTwin(t)
	w.noFallback(t)
	var depths []int64
	for _, percent := range []int{0, 3, 50, 97} {
		w.same(t, "DROP TABLE IF EXISTS s", "CREATE TABLE s (id integer NOT NULL, a integer, tied integer NOT NULL)",
			fmt.Sprintf("INSERT INTO s SELECT i, CASE WHEN i * 37 %% 100 >= %d THEN i * 7919 %% 10007 END, i %% 2 FROM generate_series(1, 9000) i", percent),
			"VACUUM s", "SET blindrank.method = threshold")
		for i, order := range []string{"a", "a DESC", "a DESC NULLS LAST", "tied"} {
			sql := fmt.Sprintf("SELECT %s FROM s ORDER BY %s LIMIT 10", strings.Fields(order)[0], order)
			w.same(t, sql)
			plan := w.plan(t, sql)
			if len(depths) == i {
				depths = append(depths, plan.HaltingDepth)
			}
			// NULLs that come first are in a shorter list, and so may reach a later level of it.
			if plan.Method != "threshold" || plan.Retries > 0 || plan.HaltingDepth != depths[i] && order != "a DESC" {
				t.Errorf("with %d%% NULLs, ORDER BY %s took %+v, and with none a depth of %d", percent, order, plan, depths[i])
			}
		}
		w.same(t, "RESET blindrank.method")
	}
}
