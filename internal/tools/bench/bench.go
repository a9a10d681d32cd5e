// Package bench measures blindrank beside plaintext PostgreSQL, in the same run.
//
// Each part but Paper starts a new stack and a new plaintext PostgreSQL, puts both
// behind the same link, and prints Markdown tables. Times are medians at the client.
// A part fails if a ranking differs from plaintext's. Paper works below SQL.
// docs/benchmarks.md has the figures.
package bench

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/tools/explain"
	"blindrank/internal/tools/relay"
	"blindrank/internal/tools/stack"
)

// Config says what to measure.
type Config struct {
	// Data is a directory with psql scripts that load real tables, or empty.
	Data   string
	Repeat int
	Out    io.Writer
	Links  stack.Links

	storageURL string // of a database to use instead of the stack's own

	Rows []int // sizes of the Gaussian table

	// These are for Rankings.
	Only    []string // some of Workloads, or none for all
	Plans   int      // how many queries of each are explained
	metered bool     // every link goes by a relay, which counts its bytes

	Growth int // how many times over Reports then has its rows

	// These are for Scale.
	Terms int           // m, outside the sweep
	Sweep bool          // vary m and k on the last table
	Pause time.Duration // lets the stock of correlations fill
	SVG   string        // the file to plot in, or empty
}

func (c Config) printf(format string, args ...any) { _, _ = fmt.Fprintf(c.Out, format, args...) }

// A rig is a stack and a plaintext PostgreSQL, both new.
type rig struct {
	Config
	controls
	blind, plain, storage *pgx.Conn
	far                   *pgx.Conn // plain, over a link like that to the engine
	hasFlights            bool
	stack                 *stack.Stack
	downloader            *downloader // of the rankings' Gaussian table, once it is loaded
}

func withRig(ctx context.Context, config Config, measure func(*rig) error) error {
	r := &rig{Config: config}
	links := config.Links
	links.Client = config.attach(links.Client, &r.client)
	links.Server = config.attach(links.Server, &r.server)
	running, err := stack.TemporaryWith(ctx, links, config.storageURL)
	if err != nil {
		return err
	}
	defer running.Stop()
	plainURL, stop, err := pgserver.Scratch(ctx, "postgres")
	if err != nil {
		return err
	}
	defer stop()
	farURL, err := url.Parse(plainURL)
	if err != nil {
		return err
	}
	if links.Client != (relay.Shape{}) {
		slow, err := relay.Start(farURL.Host, config.attach(config.Links.Client, &r.plaintext))
		if err != nil {
			return err
		}
		defer slow.Close()
		farURL.Host = slow.Address()
	}
	r.stack = running
	if r.blind, err = pgx.Connect(ctx, running.URL()); err != nil {
		return err
	}
	if r.storage, err = pgx.Connect(ctx, running.StorageURL()); err != nil {
		return err
	}
	if r.plain, err = pgx.Connect(ctx, plainURL); err != nil {
		return err
	}
	if r.far, err = pgx.Connect(ctx, farURL.String()); err != nil {
		return err
	}
	if _, err := r.blind.Exec(ctx, "SET blindrank.fallback = off"); err != nil {
		return err
	}
	r.printf("\nProxy to engine, and client to plaintext: %s. Engine to cryptod: %s, --link %v.\n\n",
		describeLink(links.Client), describeLink(links.Server), links.Network)
	return measure(r)
}

// exec runs each statement on both sides, at full speed.
func (r *rig) exec(ctx context.Context, statements ...string) error {
	defer r.liftLimits()()
	for _, sql := range statements {
		for _, conn := range []*pgx.Conn{r.blind, r.plain} {
			if _, err := conn.Exec(ctx, sql); err != nil {
				return err
			}
		}
	}
	return nil
}

// load runs a table's script from the data directory on both sides.
func (r *rig) load(ctx context.Context, table string) error {
	defer r.liftLimits()()
	bin, err := pgserver.Find(0)
	if err != nil {
		return err
	}
	for _, conn := range []*pgx.Conn{r.blind, r.plain} {
		psql := exec.CommandContext(ctx, filepath.Join(bin, "psql"), "-Xq", "-vON_ERROR_STOP=1", "-f", table+".sql", conn.Config().ConnString())
		psql.Dir = r.Data
		if output, err := psql.CombinedOutput(); err != nil {
			return fmt.Errorf("load %s.sql from %s: %w\n%s", table, r.Data, err, output)
		}
	}
	return r.exec(ctx, "VACUUM ANALYZE "+table)
}

// median times a query back to back, after one run that warms caches and links.
func (r *rig) median(ctx context.Context, conn *pgx.Conn, sql string) (time.Duration, error) {
	var times []time.Duration
	for range 1 + r.Repeat {
		start := time.Now()
		if err := conn.PgConn().Exec(ctx, sql).Close(); err != nil {
			return 0, err
		}
		times = append(times, time.Since(start))
	}
	return median(times[1:]), nil
}

// compareHeader starts a table whose lines have some labels, and end as compare ends them.
func (r *rig) compareHeader(labels ...string) {
	r.printf("| %s | plaintext | blindrank | ratio | rows fetched | proxy–S1 | S1–S2 | AND gates | flights |\n", strings.Join(labels, " | "))
	r.printf("|%s%s\n", strings.Repeat("---|", len(labels)), strings.Repeat("--:|", 8))
}

// compare ends a line of a table with a query's times and costs.
func (r *rig) compare(ctx context.Context, sql string) (plan explain.Plan, err error) {
	plain, err := r.median(ctx, r.far, sql)
	if err != nil {
		return plan, err
	}
	blind, err := r.median(ctx, r.blind, sql)
	if err != nil {
		return plan, err
	}
	plan, err = explain.Analyze(ctx, r.blind, sql)
	if err != nil {
		return plan, err
	}
	r.printf("| %.1f ms | %.1f ms | %.1f | %d | %.1f kB | %.1f MB | %.1fM | %d |\n", milliseconds(plain), milliseconds(blind),
		float64(blind)/float64(plain), plan.RowsFetched, float64(plan.ClientBytes)/1e3, float64(plan.ServerBytes)/1e6,
		float64(plan.ANDGates)/1e6, plan.Rounds)
	return plan, nil
}

// agree checks that a query has the same answer on both sides.
func (r *rig) agree(ctx context.Context, sql string) error {
	var answers [2]string
	for i, conn := range []*pgx.Conn{r.blind, r.plain} {
		result := conn.PgConn().ExecParams(ctx, sql, nil, nil, nil, nil).Read()
		if result.Err != nil {
			return result.Err
		}
		answers[i] = fmt.Sprintf("%q", result.Rows)
	}
	if answers[0] != answers[1] {
		return errDiffers(sql)
	}
	return nil
}

func errDiffers(sql string) error {
	return fmt.Errorf("the answer differs from plaintext PostgreSQL's: %s", sql)
}

func median(times []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(times))[len(times)/2]
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }
