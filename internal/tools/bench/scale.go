package bench

import (
	"bufio"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/tools/explain"
)

// The paper's synthetic table.
const gaussianColumns, sigma = 10, 5000

// A point is the medians of some queries of one n, m and k.
type point struct {
	n, m, k                int
	blind, plain, download time.Duration
	bytes, rounds          int64
}

// Scale measures the paper's synthetic table by its rows n, the columns m in the
// sum, and k. Each query draws its columns afresh.
func Scale(ctx context.Context, config Config) error {
	if config.Terms < 1 || config.Terms > gaussianColumns {
		return fmt.Errorf("--terms must be from 1 to %d", gaussianColumns)
	}
	return withRig(ctx, config, func(r *rig) error {
		series := map[string][]point{}
		for _, n := range r.Rows {
			d, err := r.gaussian(ctx, n)
			if err != nil {
				return err
			}
			r.printf("| m | k | plaintext | download | blindrank | ratio | after a pause | method | depth | S1–S2 | rounds |\n|--:|--:|--:|--:|--:|--:|--:|---|--:|--:|--:|\n")
			shapes := [][2]int{{r.Terms, 20}}
			if n == r.Rows[len(r.Rows)-1] && r.Sweep {
				shapes = [][2]int{{1, 20}, {2, 20}, {3, 20}, {4, 20}, {6, 20}, {3, 5}, {3, 100}, {3, 500}}
			}
			for _, shape := range shapes {
				p, err := r.point(ctx, d, point{n: n, m: shape[0], k: shape[1]})
				if err != nil {
					return err
				}
				for name, fits := range map[string]bool{"n": p.m == r.Terms && p.k == 20, "m": p.k == 20 && len(shapes) > 1, "k": p.m == 3 && len(shapes) > 1} {
					if fits {
						series[name] = append(series[name], p)
					}
				}
			}
		}
		r.printf("\nPeak memory: %s.\n", r.peaks())
		if r.SVG == "" {
			return nil
		}
		return os.WriteFile(r.SVG, []byte(plot(charts(series))), 0o644)
	})
}

// gaussian loads n rows on both sides, and for the downloader.
func (r *rig) gaussian(ctx context.Context, n int) (*downloader, error) {
	d, err := newDownloader(ctx, r.far)
	if err != nil {
		return nil, err
	}
	file, err := os.CreateTemp("", "blindrank-rows-")
	if err != nil {
		return nil, err
	}
	defer func() { _, _ = file.Close(), os.Remove(file.Name()) }()
	text, random := bufio.NewWriter(file), rand.New(rand.NewPCG(7, 7))
	for d.rows < n && err == nil {
		rows := make([][gaussianColumns]int32, min(downloadPage, n-d.rows))
		for i := range rows {
			for c := range gaussianColumns {
				rows[i][c] = int32(random.NormFloat64() * sigma)
				end := byte('\t')
				if c == gaussianColumns-1 {
					end = '\n'
				}
				_, _ = text.Write(append(strconv.AppendInt(text.AvailableBuffer(), int64(rows[i][c]), 10), end)) // Flush reports any error
			}
		}
		err = d.add(ctx, rows)
	}
	if err == nil {
		err = text.Flush()
	}
	if err == nil {
		err = r.exec(ctx, "DROP TABLE IF EXISTS g", "CREATE TABLE g (c0 int, c1 int, c2 int, c3 int, c4 int, c5 int, c6 int, c7 int, c8 int, c9 int)")
	}
	var took [2]time.Duration
	for i, conn := range []*pgx.Conn{r.plain, r.blind} {
		start := time.Now()
		if err == nil {
			_, err = file.Seek(0, 0)
		}
		if err == nil {
			_, err = conn.PgConn().CopyFrom(ctx, file, "COPY g FROM STDIN")
		}
		if err == nil {
			_, err = conn.Exec(ctx, "VACUUM ANALYZE g")
		}
		took[i] = time.Since(start)
	}
	var plainSize, blindSize float64
	if err == nil {
		err = r.plain.QueryRow(ctx, "SELECT pg_total_relation_size('g')").Scan(&plainSize)
	}
	if err == nil {
		err = r.storage.QueryRow(ctx, `SELECT sum(pg_total_relation_size(oid)) FROM pg_class
			WHERE relkind = 'r' AND relnamespace = 'blindrank'::regnamespace`).Scan(&blindSize)
	}
	r.printf("\n%d rows. COPY and VACUUM ANALYZE take %.1f s against %.1f s (%.1f times), and storage %.0f MB against %.0f MB (%.2f times).\n\n",
		n, took[1].Seconds(), took[0].Seconds(), float64(took[1])/float64(took[0]), blindSize/1e6, plainSize/1e6, blindSize/plainSize)
	return d, err
}

func (r *rig) point(ctx context.Context, d *downloader, p point) (point, error) {
	random := rand.New(rand.NewPCG(uint64(p.m), uint64(p.k)))
	queries, columns := make([]string, 1+min(r.Repeat, 7)), [][]int{}
	for i := range queries {
		columns = append(columns, random.Perm(gaussianColumns)[:p.m])
		sum := "c" + strings.ReplaceAll(strings.Trim(fmt.Sprint(columns[i]), "[]"), " ", " + c")
		queries[i] = fmt.Sprintf("SELECT *, %s AS score FROM g ORDER BY score DESC LIMIT %d", sum, p.k)
	}
	answers := make([][]int32, len(queries))
	var err error
	// The first query of each series only warms up. All must agree with the first series.
	timed := func(pause time.Duration, count int, top func(i int) ([]int32, error)) time.Duration {
		times := make([]time.Duration, min(count, len(queries)))
		for i := 0; i < len(times) && err == nil; i++ {
			time.Sleep(pause)
			start := time.Now()
			var scores []int32
			scores, err = top(i)
			if times[i] = time.Since(start); answers[i] == nil {
				answers[i] = scores
			} else if err == nil && !slices.Equal(scores, answers[i]) {
				err = fmt.Errorf("the answer differs from plaintext PostgreSQL's: %s", queries[i])
			}
		}
		return median(times[1:])
	}
	on := func(conn *pgx.Conn) func(int) ([]int32, error) {
		return func(i int) ([]int32, error) {
			rows, _ := conn.Query(ctx, queries[i], pgx.QueryExecModeSimpleProtocol)
			return pgx.CollectRows(rows, func(row pgx.CollectableRow) (score int32, err error) {
				err = row.Scan(append(make([]any, gaussianColumns), &score)...)
				return score, err
			})
		}
	}
	p.plain = timed(0, len(queries), on(r.plain))
	p.download = timed(0, len(queries), func(i int) ([]int32, error) { return d.top(ctx, columns[i], p.k) })
	p.blind = timed(0, len(queries), on(r.blind))
	rested := timed(r.Pause, 4, on(r.blind))
	plans := make([]explain.Plan, min(3, len(queries)))
	for i := 0; i < len(plans) && err == nil; i++ {
		plans[i], err = explain.Analyze(ctx, r.blind, queries[i])
	}
	slices.SortFunc(plans, func(a, b explain.Plan) int { return int(a.ServerBytes - b.ServerBytes) })
	plan := plans[len(plans)/2]
	if p.bytes, p.rounds = plan.ServerBytes, plan.Rounds; err == nil {
		r.printf("| %d | %d | %.0f ms | %.0f ms | %.0f ms | %.2f | %.0f ms | %s | %d | %.1f MB | %d |\n", p.m, p.k, milliseconds(p.plain), milliseconds(p.download),
			milliseconds(p.blind), float64(p.blind)/float64(p.plain), milliseconds(rested), plan.Method, plan.HaltingDepth, float64(p.bytes)/1e6, p.rounds)
	}
	return p, err
}

// peaks says how much memory each daemon has held, where the system tells.
func (r *rig) peaks() string {
	var parts []string
	for _, name := range []string{"proxy", "engine", "cryptod"} {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.pids[name]))
		var kB int
		_, after, _ := strings.Cut(string(status), "VmHWM:")
		if _, err := fmt.Sscan(after, &kB); err != nil {
			return "not known on this system"
		}
		parts = append(parts, fmt.Sprintf("%s %d MB", name, kB/1000))
	}
	return strings.Join(parts, ", ")
}
