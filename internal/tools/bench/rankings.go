package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/tools/explain"
)

// A workload is one line of the rankings' table.
type workload struct {
	name, title string
	real        bool // its tables are in the data directory
	noBudget    bool // blindrank.client_budget is 0, which leaves a join to the servers
	load        func(*rig, context.Context) error
	draw        func(*rand.Rand) query
}

// A query is one of a workload's. Its last column is its score.
type query struct {
	sql string
	// settled is set if its ORDER BY leaves no ties, so that whole rows must agree.
	settled bool
	// download is the same query for a downloader, if that can answer it.
	download *ranking
}

var workloads = append([]workload{
	{name: "gaussian", title: "Gaussian, top 20 by three columns, then `id`", load: (*rig).loadKeyed, draw: drawGaussianQuery(3, false)},
	{name: "filtered", title: "The same, under a filter that 0.3% pass", load: (*rig).loadKeyed, draw: drawGaussianQuery(3, true)},
	{name: "four", title: "Gaussian, top 20 by four columns, then `id`", load: (*rig).loadKeyed, draw: drawGaussianQuery(4, false)},
	{name: "nearest", title: "The ten nearest of as many points in three dimensions", load: (*rig).loadPoints, draw: drawNearestQuery(side)},
	{name: "clustered", title: "The same, inside a cluster a thousandth as wide", load: (*rig).loadClusters, draw: drawNearestQuery(1)},
	{name: "heart", title: "`heart`, top 5 by three columns", real: true, load: (*rig).loadHeart, draw: drawHeartQuery},
	{name: "flights", title: "`flights` with `planes`, top 10", real: true, load: (*rig).loadFlights, draw: drawFlightsQuery},
	{name: "join", title: "5,000 × 10,000 with no declared key, top 10", load: (*rig).loadUnkeyedJoin, draw: drawJoinQuery},
	{name: "servers", title: "The same, joined by the servers", noBudget: true, load: (*rig).loadUnkeyedJoin, draw: drawJoinQuery},
}, indexWorkloads...)

// Workloads returns the names that Config.Only can have.
func Workloads() (names []string) {
	for _, w := range workloads {
		names = append(names, w.name)
	}
	return names
}

// loadKeyed loads the Gaussian table with an id, once.
func (r *rig) loadKeyed(ctx context.Context) (err error) {
	if r.downloader == nil {
		r.downloader, _, err = r.loadGaussian(ctx, slices.Max(r.Rows), true)
	}
	return err
}

func (r *rig) loadHeart(ctx context.Context) error { return r.load(ctx, "heart") }

func (r *rig) loadFlights(ctx context.Context) error {
	if r.hasFlights {
		return nil
	}
	r.hasFlights = true
	return errors.Join(r.load(ctx, "flights"), r.load(ctx, "planes"))
}

func (r *rig) loadUnkeyedJoin(ctx context.Context) error {
	return r.relations(ctx, leftRows, rightRows, "")
}

func drawGaussianQuery(m int, filtered bool) func(*rand.Rand) query {
	return func(random *rand.Rand) query {
		columns := random.Perm(gaussianColumns)
		q := &ranking{columns: columns[:m], k: usualK}
		where := ""
		if filtered {
			q.rare = &columns[m]
			where = fmt.Sprintf(" WHERE c%d > %d", *q.rare, rareAbove)
		}
		sql := fmt.Sprintf("SELECT *, %s AS score FROM g%s ORDER BY score DESC, id LIMIT %d", q.sum(), where, q.k)
		return query{sql: sql, settled: true, download: q}
	}
}

func drawHeartQuery(random *rand.Rand) query {
	columns := []string{"age", "trestbps", "chol", "thalach"}
	random.Shuffle(len(columns), func(i, j int) { columns[i], columns[j] = columns[j], columns[i] })
	return query{sql: "SELECT *, " + strings.Join(columns[:3], " + ") + " AS score FROM heart ORDER BY score DESC LIMIT 5"}
}

func drawFlightsQuery(*rand.Rand) query {
	return query{sql: "SELECT *, distance + seats AS score FROM flights JOIN planes USING (tailnum) ORDER BY score DESC LIMIT 10"}
}

func drawJoinQuery(random *rand.Rand) query {
	return query{sql: fmt.Sprintf("SELECT *, r1.x%d + r2.x%d AS score FROM r1, r2 WHERE r1.k = r2.k ORDER BY score DESC LIMIT 10",
		1+random.IntN(leftColumns-1), 1+random.IntN(rightColumns-1))}
}

// Rankings measures the headline queries with default settings, and counts their
// bytes on the wire. The Gaussian table has the largest of Config.Rows.
func Rankings(ctx context.Context, config Config) error {
	for _, name := range config.Only {
		if !slices.Contains(Workloads(), name) {
			return fmt.Errorf("--only takes %s", strings.Join(Workloads(), ", "))
		}
	}
	config.metered = true
	return withRig(ctx, config, func(r *rig) error {
		r.printf("The Gaussian table has %d rows. Times are medians, and bytes means, of %d queries. Flights and rounds are the most in %d more.\n\n",
			slices.Max(r.Rows), r.Repeat, r.Plans)
		r.printf("| query | plaintext | download | blindrank | ratio | to the proxy | from it | S1–S2 | flights | client rounds | second pass |\n")
		r.printf("|---|%s\n", strings.Repeat("--:|", 10))
		for _, w := range workloads {
			switch {
			case len(r.Only) > 0 && !slices.Contains(r.Only, w.name):
			case w.real && r.Data == "":
				r.printf("| %s | needs --data %s\n", w.title, strings.Repeat("| ", 10))
			default:
				if err := r.measureWorkload(ctx, w); err != nil {
					return fmt.Errorf("%s: %w", w.name, err)
				}
			}
		}
		r.printf("\nPeak memory: %s.\n", r.peaks())
		return nil
	})
}

// warmUps is how many queries come before those that are timed. They fill caches, and
// draw on the correlations that were made while the links were idle.
const warmUps = 3

func (r *rig) measureWorkload(ctx context.Context, w workload) error {
	random := rand.New(rand.NewPCG(1, 1))
	draw := func(count int) (queries []query) {
		for range count {
			queries = append(queries, w.draw(random))
		}
		return queries
	}
	warming, timed := draw(warmUps), draw(r.Repeat)
	err := r.prepare(ctx, func() error {
		if err := w.load(r, ctx); err != nil {
			return err
		}
		budget := "DEFAULT"
		if w.noBudget {
			budget = "0"
		}
		if _, err := r.blind.Exec(ctx, "SET blindrank.client_budget = "+budget); err != nil {
			return err
		}
		_, err := runQueries(ctx, r.blind, warming[:1]) // starts to fill cryptod's cache
		return err
	})
	if err != nil {
		return err
	}

	if _, err := runQueries(ctx, r.far, warming); err != nil {
		return err
	}
	plain, err := runQueries(ctx, r.far, timed)
	if err != nil {
		return err
	}
	if _, err := runQueries(ctx, r.blind, warming); err != nil {
		return err
	}
	before := r.traffic()
	blind, err := runQueries(ctx, r.blind, timed)
	if err != nil {
		return err
	}
	after := r.traffic()
	if err := checkAnswers(timed, blind, plain); err != nil {
		return err
	}
	download, err := r.timeDownloads(ctx, timed, plain)
	if err != nil {
		return err
	}
	worst, again, err := r.worstPlan(ctx, draw(r.Plans))
	if err != nil {
		return err
	}

	each := func(bytes int64) float64 { return float64(bytes) / float64(len(timed)) }
	r.printf("| %s | %.0f ms | %s | %.0f ms | %.1f | %.1f kB | %.1f kB | %.2f MB | %d | %d | %d of %d |\n",
		w.title, milliseconds(plain.took), download, milliseconds(blind.took), float64(blind.took)/float64(plain.took),
		each(after.toProxy-before.toProxy)/1e3, each(after.fromProxy-before.fromProxy)/1e3, each(after.servers-before.servers)/1e6,
		worst.Rounds, worst.ClientRounds, again, r.Plans)
	return nil
}

// An outcome is what one side made of some queries.
type outcome struct {
	took    time.Duration // the median
	each    []time.Duration
	answers [][][][]byte // by query, row and column
}

// runQueries runs queries back to back, each in one round trip.
func runQueries(ctx context.Context, conn *pgx.Conn, queries []query) (o outcome, err error) {
	for _, q := range queries {
		start := time.Now()
		results, err := conn.PgConn().Exec(ctx, q.sql).ReadAll()
		if err != nil {
			return o, err
		}
		o.each = append(o.each, time.Since(start))
		o.answers = append(o.answers, results[0].Rows)
	}
	o.took = median(o.each)
	return o, nil
}

// scores returns the last column of a query's answer.
func (o outcome) scores(i int) (scores []string) {
	for _, row := range o.answers[i] {
		scores = append(scores, string(row[len(row)-1]))
	}
	return scores
}

func checkAnswers(queries []query, got, want outcome) error {
	for i, q := range queries {
		if !slices.Equal(got.scores(i), want.scores(i)) || q.settled && !reflect.DeepEqual(got.answers[i], want.answers[i]) {
			return errDiffers(q.sql)
		}
	}
	return nil
}

// timeDownloads returns the downloader's median time on the first few queries, as a cell of the table.
func (r *rig) timeDownloads(ctx context.Context, queries []query, want outcome) (string, error) {
	if queries[0].download == nil {
		return "", nil
	}
	var times []time.Duration
	for i, q := range queries[:min(3, len(queries))] {
		start := time.Now()
		scores, err := r.downloader.top(ctx, *q.download)
		if err != nil {
			return "", err
		}
		times = append(times, time.Since(start))
		if fmt.Sprint(scores) != fmt.Sprint(want.scores(i)) {
			return "", errDiffers(q.sql)
		}
	}
	return fmt.Sprintf("%.0f ms", milliseconds(median(times))), nil
}

// worstPlan returns the most flights and client rounds that any query takes, and how
// many need another pass. Those do not depend on the links' speed, so it lifts their limits.
func (r *rig) worstPlan(ctx context.Context, queries []query) (worst explain.Plan, again int, err error) {
	defer r.liftLimits()()
	for _, q := range queries {
		plan, err := explain.Analyze(ctx, r.blind, q.sql)
		if err != nil {
			return worst, 0, err
		}
		worst.Rounds = max(worst.Rounds, plan.Rounds)
		worst.ClientRounds = max(worst.ClientRounds, plan.ClientRounds)
		if plan.Retries > 0 {
			again++
		}
	}
	return worst, again, nil
}
