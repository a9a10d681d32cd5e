package bench

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/tools/explain"
)

// A shape is a query for the top k by a sum of m columns.
type shape struct{ m, k int }

// The sweep varies m with k at usualK, and k with m at usualM.
const usualM, usualK = 3, 20

var sweep = []shape{{1, usualK}, {2, usualK}, {usualM, usualK}, {4, usualK}, {6, usualK}, {usualM, 5}, {usualM, 100}, {usualM, 500}}

// A point is the medians of some queries of one shape, on n rows.
type point struct {
	shape
	n                      int
	blind, plain, download time.Duration
	rested                 time.Duration // blind, after a pause
	bytes, rounds          int64
}

// series has the points that differ only in n, only in m, and only in k.
type series struct{ byN, byM, byK []point }

// Scale measures the paper's synthetic table by its rows n, the columns m in the
// sum, and k. Each query draws its columns afresh.
func Scale(ctx context.Context, config Config) error {
	if config.Terms < 1 || config.Terms > gaussianColumns {
		return fmt.Errorf("--terms must be from 1 to %d", gaussianColumns)
	}
	return withRig(ctx, config, func(r *rig) error {
		var all series
		for _, n := range r.Rows {
			if err := r.scaleTo(ctx, n, &all); err != nil {
				return err
			}
		}
		r.printf("\nPeak memory: %s.\n", r.peaks())
		if r.SVG == "" {
			return nil
		}
		return os.WriteFile(r.SVG, []byte(plot(charts(all))), 0o644)
	})
}

// scaleTo measures a table of n rows, and adds its points to the series.
func (r *rig) scaleTo(ctx context.Context, n int, all *series) error {
	d, cost, err := r.loadGaussian(ctx, n, false)
	if err != nil {
		return err
	}
	r.printf("\n%v\n\n", cost)
	err = r.prepare(ctx, func() error { return r.blind.PgConn().Exec(ctx, "SELECT * FROM g ORDER BY c0 LIMIT 1").Close() })
	if err != nil {
		return err
	}
	r.printf("| m | k | plaintext | download | blindrank | ratio | after a pause | method | depth | S1–S2 | flights |\n|--:|--:|--:|--:|--:|--:|--:|---|--:|--:|--:|\n")
	usual := shape{r.Terms, usualK}
	shapes := []shape{usual}
	sweeping := r.Sweep && n == r.Rows[len(r.Rows)-1]
	if sweeping {
		shapes = sweep
	}
	for _, s := range shapes {
		p, err := r.measurePoint(ctx, d, s)
		if err != nil {
			return err
		}
		if s == usual {
			all.byN = append(all.byN, p)
		}
		if sweeping && s.k == usualK {
			all.byM = append(all.byM, p)
		}
		if sweeping && s.m == usualM {
			all.byK = append(all.byK, p)
		}
	}
	return nil
}

// A ranking is one query on the synthetic table.
type ranking struct {
	columns []int
	k       int
	rare    *int    // if set, only rows with this column over rareAbove pass
	answer  []int32 // its scores, once a contender has given them
}

// drawRankings gives the same ones in every run.
func drawRankings(s shape, count int) []ranking {
	random := rand.New(rand.NewPCG(uint64(s.m), uint64(s.k)))
	rankings := make([]ranking, count)
	for i := range rankings {
		rankings[i] = ranking{columns: random.Perm(gaussianColumns)[:s.m], k: s.k}
	}
	return rankings
}

func (q ranking) sum() string {
	names := make([]string, len(q.columns))
	for i, column := range q.columns {
		names[i] = fmt.Sprint("c", column)
	}
	return strings.Join(names, " + ")
}

// sql is for a ranking with no filter.
func (q ranking) sql() string {
	return fmt.Sprintf("SELECT *, %s AS score FROM g ORDER BY score DESC LIMIT %d", q.sum(), q.k)
}

// A contender answers a ranking with its scores.
type contender func(ranking) ([]int32, error)

func bySQL(ctx context.Context, conn *pgx.Conn) contender {
	return func(q ranking) ([]int32, error) {
		rows, _ := conn.Query(ctx, q.sql(), pgx.QueryExecModeSimpleProtocol)
		return pgx.CollectRows(rows, func(row pgx.CollectableRow) (score int32, err error) {
			skipped := make([]any, gaussianColumns)
			err = row.Scan(append(skipped, &score)...)
			return score, err
		})
	}
}

// timeRankings returns the median time of all but the first, which only warms up.
// The first contender's answers are kept, and later ones must agree with them.
func timeRankings(rankings []ranking, pause time.Duration, top contender) (time.Duration, error) {
	times := make([]time.Duration, len(rankings))
	for i, q := range rankings {
		time.Sleep(pause)
		start := time.Now()
		scores, err := top(q)
		times[i] = time.Since(start)
		if err != nil {
			return 0, err
		}
		if q.answer != nil && !slices.Equal(scores, q.answer) {
			return 0, errDiffers(q.sql())
		}
		rankings[i].answer = scores
	}
	return median(times[1:]), nil
}

// measurePoint times each contender on one shape, and prints a line of the table.
func (r *rig) measurePoint(ctx context.Context, d *downloader, s shape) (p point, err error) {
	p = point{shape: s, n: d.rows}
	rankings := drawRankings(s, 1+min(r.Repeat, 7))
	byDownload := func(q ranking) ([]int32, error) { return d.top(ctx, q) }
	if p.plain, err = timeRankings(rankings, 0, bySQL(ctx, r.far)); err != nil {
		return p, err
	}
	if p.download, err = timeRankings(rankings[:min(4, len(rankings))], 0, byDownload); err != nil {
		return p, err
	}
	if p.blind, err = timeRankings(rankings, 0, bySQL(ctx, r.blind)); err != nil {
		return p, err
	}
	if p.rested, err = timeRankings(rankings[:min(4, len(rankings))], r.Pause, bySQL(ctx, r.blind)); err != nil {
		return p, err
	}
	plan, err := r.medianPlan(ctx, rankings[:min(3, len(rankings))])
	if err != nil {
		return p, err
	}
	p.bytes = plan.ServerBytes
	p.rounds = plan.Rounds
	r.printf("| %d | %d | %.0f ms | %.0f ms | %.0f ms | %.2f | %.0f ms | %s | %d | %.1f MB | %d |\n", p.m, p.k, milliseconds(p.plain), milliseconds(p.download),
		milliseconds(p.blind), float64(p.blind)/float64(p.plain), milliseconds(p.rested), plan.Method, plan.HaltingDepth, float64(p.bytes)/1e6, p.rounds)
	return p, nil
}

// medianPlan returns the plan with the median traffic between the servers.
func (r *rig) medianPlan(ctx context.Context, rankings []ranking) (explain.Plan, error) {
	var plans []explain.Plan
	for _, q := range rankings {
		plan, err := explain.Analyze(ctx, r.blind, q.sql())
		if err != nil {
			return plan, err
		}
		plans = append(plans, plan)
	}
	slices.SortFunc(plans, func(a, b explain.Plan) int { return cmp.Compare(a.ServerBytes, b.ServerBytes) })
	return plans[len(plans)/2], nil
}
