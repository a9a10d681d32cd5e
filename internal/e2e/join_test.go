package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

// joinTables makes three tables with keys to join on, some unique and some skewed.
func joinTables(g *generator) (statements []string) {
	var all []column
	for _, name := range []string{"a", "b", "c"} {
		made := g.table(name, pick(g, 0, 1, 20, 20, 45, 45, 70), 4)
		keys := pick(g, 2, 9, 60)
		made[1] = strings.Replace(made[1], "id integer PRIMARY KEY", fmt.Sprintf("id integer PRIMARY KEY, "+
			"k %s GENERATED ALWAYS AS (nullif(id * id * %d %% 61 %% %d, %d)) STORED, "+
			"t text GENERATED ALWAYS AS (nullif('t' || (id * 7 %% %[3]d)::text, 't1')) STORED, "+
			"u uuid GENERATED ALWAYS AS (nullif(md5((id / 2)::text), md5('3'))::uuid) STORED, "+
			"name text UNIQUE GENERATED ALWAYS AS (nullif('t' || id::text, 't2')) STORED",
			pick(g, "smallint", "bigint"), 1+g.IntN(60), keys, g.IntN(9)), 1)
		given := fmt.Sprintf(" (id, %[1]s0, %[1]s1, %[1]s2, %[1]s3)", name)
		naming := strings.NewReplacer(" VALUES", given+" VALUES", " TABLE unsorted ORDER", given+" TABLE unsorted ORDER")
		for i := range made[2:] {
			made[2+i] = naming.Replace(made[2+i])
		}
		statements, all = append(statements, made...), append(all, g.columns...)
	}
	g.columns = all
	return statements
}

func (t *trial) join() {
	g, all := t.generator, t.columns
	defer func() { g.columns = all }()
	only := func(tables ...string) {
		g.columns = slices.DeleteFunc(slices.Clone(all), func(c column) bool { return !slices.Contains(tables, c.name[:1]) })
	}
	// The budget decides who joins: the servers, or the proxy from some or all of each table.
	execute(t, t.blind, "SET blindrank.client_budget = "+pick(g, "0", "0", "60", "150", "400", "'32kB'"))
	tables := []string{"a", "b", "c"}[:2+g.IntN(2)]
	from, id, where := " FROM a", "a.id", []string{}
	for i, table := range tables[1:] {
		other := tables[g.IntN(i+1)]
		unique := fmt.Sprintf(pick(g, "%s.id = %s.k", "%s.name = %s.t", "%s.id = %s.id"), table, other)
		on := fmt.Sprintf(pick(g, "%s.k = %s.k", "%s.k = %s.id", "%s.t = %s.t", "%s.u = %s.u", "%[1]s.k = %[2]s.k AND %[2]s.t = %[1]s.t"), table, other)
		if g.chance(0.3) {
			on = unique
		}
		only(table)
		switch n := g.IntN(10); {
		case n < 3:
			from += " LEFT JOIN " + table + " ON " + unique + pick(g, func() string { return "" }, func() string { return " AND " + g.condition(0) })()
		case n < 5:
			from, where = from+" CROSS JOIN "+table, append(where, on)
		case n < 6 && i == 0:
			from += " JOIN " + table + pick(g, " USING (k)", " USING (t, k)", " USING (id)")
		default:
			from += " JOIN " + table + " ON " + on
		}
		id += ", " + table + ".id"
	}
	if g.chance(0.15) { // a self-join, which may close a cycle
		from += " JOIN a x (id, k, t, u, name, x0, x1, x2, x3) ON x.u = a.u" + pick(g, "", " AND x.t = b.t")
		id += ", x.id"
	}
	only(tables...)
	for g.chance(0.35) {
		where = append(where, g.condition(g.IntN(2)))
	}
	if len(where) > 0 {
		from += " WHERE " + strings.Join(where, " AND ")
	}
	switch n := g.IntN(10); {
	case n == 0:
		t.compare("SELECT count(*), count(b.k), (max("+g.sum(1)+")::float8 + 0)::text"+from, true)
	case n < 5:
		t.compareRanks(id, from, g.keys())
	default:
		t.compare("SELECT *"+from+" ORDER BY "+g.keys()+", "+id+g.limit(), true)
	}
}

func TestDifferentialJoins(t *testing.T) {
	shared.differential(t, *queries/4, joinTables, (*trial).join)
}

func TestJoinForms(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE r1 (a integer, c integer); CREATE TABLE r2 (b integer, d integer, code varchar(9) PRIMARY KEY);
		INSERT INTO r1 SELECT i % 40, i - 100 FROM generate_series(1, 200) i;
		INSERT INTO r2 SELECT i % 50, 3 * (i % 7) - 100, 'c' || i FROM generate_series(1, 100) i;
		CREATE VIEW pairs AS SELECT x.code, x.d + y.b AS s FROM r2 x JOIN r2 y ON x.code = y.code`)
	w.noFallback(t)
	const paper = "SELECT r1.c + r2.d FROM r1, r2 WHERE r1.a = r2.b ORDER BY r1.c + r2.d "
	// The proxy reads 200 rows, or the servers expand 400 to 512.
	for _, c := range []struct {
		budget string
		depth  int64
	}{{"'32kB'", 200}, {"0", 512}} {
		execute(t, w.blind, "SET blindrank.client_budget = "+c.budget)
		equal(t, paper, simple(w.blind, paper+"STOP AFTER 5"), simple(w.plain, paper+"DESC LIMIT 5"))
		if plan := w.plan(t, paper+"STOP AFTER 5"); plan.Method != "join" || plan.RowsFetched != 32 || plan.HaltingDepth != c.depth {
			t.Errorf("with a budget of %s, a join of 400 rows gave %+v", c.budget, plan)
		}
		w.same(t,
			"SELECT * FROM pairs ORDER BY s DESC, code LIMIT 3",
			"SELECT * FROM r1, r2 WHERE a < b ORDER BY c - d, code LIMIT 3",
			"SELECT y.*, * FROM r2 x NATURAL JOIN r2 y ORDER BY 2, 1, 3 LIMIT 3",
			"SELECT c FROM r1 JOIN r2 ON c = b WHERE d > 0 ORDER BY c LIMIT 3")
	}
	w.same(t, "SELECT count(*) FROM r1 x JOIN r1 y ON x.a = y.a JOIN r2 ON b = x.a JOIN r1 z ON z.a = b")

	execute(t, w.blind, "SET blindrank.max_join_rows = 256")
	if err := fails(w.blind, paper+"LIMIT 1"); !sqlerr.Is(err, sqlerr.ProgramLimitExceeded) || !strings.Contains(err.Error(), "max_join_rows") {
		t.Errorf("a join over the limit gave %v", err)
	}
	w.same(t, "SELECT * FROM pairs ORDER BY s DESC, code LIMIT 3")
}

// ordersAndShops has a table that is too large to read whole, and two that it refers to.
const ordersAndShops = `CREATE TABLE shops (shop text PRIMARY KEY, bonus integer, fee numeric(6, 2), region integer NOT NULL);
	CREATE TABLE buyers (buyer integer PRIMARY KEY, age integer);
	CREATE TABLE orders (id integer PRIMARY KEY, shop text, buyer integer, price integer, weight float8, grade integer NOT NULL);
	INSERT INTO shops SELECT 's' || i, i * 7 % 50, i * 13 % 900 / 100.0, i % 3 FROM generate_series(1, 40) i;
	INSERT INTO buyers SELECT i, i * 11 % 80 FROM generate_series(1, 1500) i;
	INSERT INTO orders SELECT i, nullif('s' || i % 45, 's7'), i * 17 % 1600, i * 7919 % 5003, sin(i) * 100, i % 2 FROM generate_series(1, 3000) i;
	DELETE FROM orders WHERE id % 50 = 0`

func TestOneTableLeadsAJoin(t *testing.T) {
	w := newTwin(t)
	w.same(t, ordersAndShops)
	w.noFallback(t)
	execute(t, w.blind, "SET blindrank.client_budget = '1kB'")
	execute(t, w.blind, "SET blindrank.max_join_rows = 1") // so that the servers may join nothing
	const shops, buyers = " FROM orders JOIN shops USING (shop)", " FROM orders JOIN buyers USING (buyer)"
	for _, sql := range []string{
		shops + " ORDER BY price + bonus DESC, id",
		shops + " ORDER BY 3 * bonus - price, id",
		shops + " ORDER BY weight - 0.37 * fee, id",
		shops + " WHERE region = 1 AND grade = 0 AND price > 90 * bonus ORDER BY price DESC, id",
		" FROM orders LEFT JOIN shops USING (shop) ORDER BY price - coalesce(bonus, 70), id",
		" FROM orders LEFT JOIN shops USING (shop) WHERE bonus IS NULL ORDER BY weight, id",
		" FROM orders JOIN shops ON grade = region ORDER BY price + bonus, id, shops.shop",
		buyers + " ORDER BY price DESC, id",
		" FROM orders LEFT JOIN buyers USING (buyer) LEFT JOIN shops USING (shop) ORDER BY weight DESC, age, id",
	} {
		w.same(t, "SELECT *"+sql+" LIMIT 10")
	}
	if plan := w.plan(t, "SELECT *"+shops+" ORDER BY price + bonus DESC LIMIT 10"); plan.RowsFetched != 32 || plan.Retries != 0 {
		t.Errorf("got %+v", plan)
	}

	// So few buyers pass that the servers must join after all.
	const unsettled = "SELECT *" + buyers + " WHERE age = 3 AND buyer > 1400 ORDER BY price, id LIMIT 10"
	wantState(t, fails(w.blind, unsettled), sqlerr.ProgramLimitExceeded)
	execute(t, w.blind, "RESET blindrank.max_join_rows")
	w.same(t, unsettled)
}

func TestPagesOfATiedJoinAddUp(t *testing.T) {
	w := newTwin(t)
	w.same(t, `CREATE TABLE l (id integer PRIMARY KEY, k integer, v integer); CREATE TABLE r (id integer PRIMARY KEY, k integer, v integer);
		INSERT INTO l SELECT i, i % 30, i % 2 FROM generate_series(1, 90) i;
		INSERT INTO r SELECT i, i % 25, i % 2 FROM generate_series(1, 50) i`)
	w.noFallback(t)
	for _, on := range []string{"JOIN r ON r.k = l.k", "LEFT JOIN r ON r.id = l.k"} {
		sql := "SELECT l.id, r.id FROM l " + on + " ORDER BY l.v + r.v DESC"
		want := simple(w.plain, sql).Rows
		var got []string
		for page := 0; page*15 < len(want); page++ { // whoever joins, ties must fall alike
			execute(t, w.blind, "SET blindrank.client_budget = "+[]string{"0", "'32kB'", "120"}[page%3])
			got = append(got, simple(w.blind, fmt.Sprintf("%s LIMIT 15 OFFSET %d", sql, page*15)).Rows...)
		}
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, want) {
			t.Errorf("%s: the pages have %d rows, %d of them different; want %d", on, len(got), len(slices.Compact(got)), len(want))
		}
	}
}

func TestFlightsJoinPlanes(t *testing.T) {
	t.Parallel()
	d := newDeployment(t)
	w := d.twin(t)
	w.load(t, "flights", "planes")
	w.noFallback(t)
	const top = " FROM flights JOIN planes USING (tailnum) ORDER BY distance + seats DESC LIMIT 10"
	w.same(t, "SELECT distance + seats"+top)
	plan := w.plan(t, "SELECT *"+top)
	t.Logf("%+v", plan)
	if plan.ClientBytes > 250_000 || plan.Rounds > 60 {
		t.Error("that is over 250 kB to the proxy, or 60 flights")
	}
	for _, server := range []string{"engine", "cryptod"} {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.PIDs[server]))
		if err != nil {
			t.Skip("no /proc to read the peak memory from")
		}
		peak := must(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)[1])))(t)
		t.Logf("%s peaked at %d MB", server, peak>>10)
		if peak > 2<<20 {
			t.Error("that is over 2 GB")
		}
	}
}
