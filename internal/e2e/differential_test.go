package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

var (
	queries = flag.Int("queries", 400, "how many queries the differential test compares")
	seed    = flag.Uint64("seed", 1, "the first seed of the random tests")
)

// A trial compares generated queries, and counts how they were answered.
type trial struct {
	*testing.T
	*twin
	*generator
	fallback *twin // with the fallback on
	format   int16

	compared, narrowed int
}

// ask returns the proxy's answer, from the servers unless they refuse. It
// returns false if PostgreSQL fails: the error may be an unreturned row's.
func (t *trial) ask(sql string, mayNarrow bool) (got, want answer, ok bool) {
	want = extended(t.plain, sql, t.format, t.params...)
	if want.Error != "" {
		return got, want, false
	}
	t.compared++
	got = extended(t.blind, sql, t.format, t.params...)
	if strings.HasPrefix(got.Error, sqlerr.FeatureNotSupported) {
		if mayNarrow {
			t.Logf("falls back: %s: %s", sql, got.Error)
		}
		return extended(t.fallback.blind, sql, t.format, t.params...), want, true
	}
	t.narrowed++
	if !mayNarrow && !strings.Contains(sql, " WHERE ") { // a filter narrows any statement
		t.Fatalf("%s was narrowed", sql)
	}
	return got, want, true
}

func (t *trial) compare(sql string, mayNarrow bool) {
	if got, want, ok := t.ask(sql, mayNarrow); ok {
		equal(t, fmt.Sprint(sql, " ", t.params), got, want)
	}
}

// compareRanks is for a ranking whose ties may fall any way: each row must have
// the rank of PostgreSQL's row in its place.
func (t *trial) compareRanks(id, from, keys string) {
	ranks := map[string]string{}
	for _, row := range extended(t.plain, "SELECT "+id+", rank() OVER (ORDER BY "+keys+")::text"+from, t.format, t.params...).Rows {
		split := strings.LastIndex(row, " ")
		ranks[row[:split]] = row[split:]
	}
	sql := "SELECT " + id + from + " ORDER BY " + keys + t.limit()
	if t.chance(0.15) {
		sql = "SELECT " + id + from + " ORDER BY " + keys + pick(t.generator, "", " OFFSET 5") + " FETCH FIRST 11 ROWS WITH TIES"
		t.params = t.params[:strings.Count(sql, "$")]
	}
	got, want, ok := t.ask(sql, true)
	if !ok || len(ranks) == 0 && len(want.Rows) > 0 {
		return
	}
	if len(slices.Compact(slices.Sorted(slices.Values(got.Rows)))) != len(got.Rows) {
		t.Fatalf("%s repeats a row", sql)
	}
	for _, rows := range [][]string{got.Rows, want.Rows} {
		for i := range rows {
			rows[i] = ranks[rows[i]]
		}
	}
	equal(t, fmt.Sprint(sql, " ", t.params), got, want)
}

func (t *trial) single() {
	g := t.generator
	n := g.IntN(100)
	if n < 4 { // zeros and NaNs of either sign tie, so max may be any of them
		t.compare(fmt.Sprintf("SELECT min(%s)::numeric + 0 = max(%s)::numeric, (max(%s)::float8 + 0)::text, count(*), count(%s) + 1 FROM g%s",
			g.sum(0), g.sum(1), g.sum(1), g.column("").name, g.where()), true)
		return
	}
	if c := g.column("number"); n < 9 && c.sqlType.name != "real" && c.sqlType.name != "double precision" { // whose sums depend on the order
		t.compare(fmt.Sprintf("SELECT sum(%s), avg(%s * %[1]s + id), count(*) FROM g%[3]s", c.name, pick(g, "1", "(-3)", "0.5"), g.where()), true)
		return
	}
	from, keys := " FROM g"+g.where(), g.keys()
	if n < 45 {
		t.compareRanks("id", from, keys)
		return
	}
	top := from + " ORDER BY " + keys + ", id" + g.limit()
	switch {
	case n < 75:
		t.compare("SELECT *"+top, true)
	case n < 78:
		t.compare("SELECT count(*), sum(id) FROM (SELECT id"+top+") q", true)
	case n < 81:
		t.compare("WITH q AS (SELECT *"+top+") SELECT * FROM q WHERE id % 2 = 0 ORDER BY id DESC LIMIT 2000", true)
	case n < 84:
		t.compare("SELECT q.id, s FROM (SELECT *, "+g.sum(2)+" AS s"+from+") q ORDER BY 2 DESC, "+keys+", id"+top[strings.LastIndex(top, ", id")+4:], true)
	case n < 88 && len(g.params) == 0:
		t.same(t, "DROP VIEW IF EXISTS v")
		if fails(t.plain, "CREATE VIEW v AS SELECT *"+top) == nil {
			execute(t, t.blind, "CREATE VIEW v AS SELECT *"+top)
			t.compare("SELECT * FROM v", true)
		}
	case n < 90:
		t.compare("SELECT id, (SELECT max(id) FROM g), (SELECT id FROM g ORDER BY id LIMIT 1 OFFSET 20)"+top, true)
	case n < 92:
		t.compare("SELECT DISTINCT id / 50 FROM (SELECT id"+from+" ORDER BY "+keys+") q ORDER BY 1"+top[strings.LastIndex(top, ", id")+4:], false)
	default:
		t.compare("SELECT id, "+pick(g, "count(*) OVER ()", "lag(id) OVER (ORDER BY id)", "(SELECT stddev(id) FROM g)", "random() < 2",
			"unnest(CASE WHEN id % 9 = 0 THEN ARRAY[1] END)", "(SELECT count(*) FROM g x WHERE x.id < g.id)")+top, false)
	}
}

// differential runs rounds of queries, each on new tables from its own seed. It returns how
// many rankings of one table needed only a sample, and how many were sieved.
func (d *deployment) differential(t *testing.T, count int, setUp func(*generator) []string, query func(*trial)) (sampled, sieved float64) {
	w := d.twin(t)
	run := &trial{T: t, twin: w, fallback: w.another(t)}
	w.noFallback(t)
	for _, session := range []*twin{w, run.fallback} {
		session.same(t, "SET TimeZone = 'America/New_York'")
	}
	proxy := d.monitored("proxy")
	rankings := func(passes string) float64 {
		return proxy.metric(t, `blindrank_proxy_rankings_total{passes="`+passes+`"}`)
	}
	sampled, sieved = -rankings("0"), -rankings("1")-rankings("more")
	for round := *seed; run.compared < count; round++ {
		t.Logf("-seed %d", round)
		run.generator = &generator{Rand: rand.New(rand.NewPCG(round, 0))}
		w.same(t, setUp(run.generator)...)
		for range 50 {
			run.params, run.format = nil, int16(run.IntN(2))
			execute(t, w.blind, "SET blindrank.client_budget = '"+pick(run.generator, "0", "100", "200", "400", "1kB", "32kB")+"'")
			query(run)
		}
	}
	sampled += rankings("0")
	sieved += rankings("1") + rankings("more")
	t.Logf("%d queries compared, %d of them ranked by the servers; %.0f rankings were sieved, and %.0f sampled", run.compared, run.narrowed, sieved, sampled)
	if run.narrowed < run.compared*3/5 {
		t.Errorf("the servers ranked only %d of %d queries", run.narrowed, run.compared)
	}
	return sampled, sieved
}

func smallTable(g *generator) []string { return g.table("g", pick(g, 40, 150, 300, 600), 10) }

func TestDifferential(t *testing.T) {
	sampled, sieved := shared.differential(t, *queries, smallTable, (*trial).single)
	if sieved <= sampled {
		t.Error("most rankings were not sieved")
	}
}

// TestDifferentialLarge has tables on which a first pass is coarse.
func TestDifferentialLarge(t *testing.T) {
	shared.differential(t, *queries/16, func(g *generator) []string { return g.table("g", 12000, 5) }, func(t *trial) {
		from, keys := " FROM g"+t.where(), t.keys()
		if t.chance(0.5) {
			t.compareRanks("id", from, keys)
		} else {
			t.compare("SELECT *"+from+" ORDER BY "+keys+", id"+t.limit(), true)
		}
	})
}
