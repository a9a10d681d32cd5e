package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"blindrank/internal/tools/bench"
	"blindrank/internal/tools/relay"
	"blindrank/internal/tools/stack"
)

func benchCommand() *cobra.Command {
	config := bench.Config{Out: os.Stdout, Links: bench.ReferenceLinks()}
	var oneMachine bool
	command := &cobra.Command{
		Use: "bench", Short: "Measure blindrank beside plaintext PostgreSQL: all but paper, in turn", Args: cobra.NoArgs,
		Long: `Measure blindrank beside plaintext PostgreSQL: all but paper, in turn.

By default the links are as slow as those between a client and two clouds, and
plaintext PostgreSQL is as far away as the engine. --one-machine turns that off.`,
	}
	var all []func(context.Context, bench.Config) error
	for _, part := range []struct {
		name, summary string
		run           func(context.Context, bench.Config) error
	}{
		{"rankings", "The headline queries, with their bytes and flights", bench.Rankings},
		{"fetch", "Private against direct fetch, with load, storage and memory, on one machine", bench.Fetch},
		{"scan", "The top 20 of the diabetes table", bench.Scan},
		{"reports", "A dashboard's queries on the flights table", bench.Reports},
		{"writes", "Single-row statements, and a ranking after many", bench.Writes},
		{"pgbench", "pgbench's default script, with 4 clients", bench.Pgbench},
		{"scale", "The paper's synthetic table, by n, m and k", bench.Scale},
		{"join", "Joins, by the default method and by the paper's", bench.Join},
		{"citus", "Storage on Citus with two workers, beside plain storage", bench.Citus},
		{"paper", "The paper's experiments, at its key size and at 2048 bits", bench.Paper},
	} {
		command.AddCommand(&cobra.Command{
			Use: part.name, Short: part.summary, Args: cobra.NoArgs,
			RunE: func(command *cobra.Command, _ []string) error { return part.run(command.Context(), config) },
		})
		if part.name != "paper" {
			all = append(all, part.run)
		}
	}
	command.RunE = func(command *cobra.Command, _ []string) error {
		for _, run := range all {
			if err := run(command.Context(), config); err != nil {
				return err
			}
		}
		return nil
	}
	command.PersistentPreRunE = func(*cobra.Command, []string) error {
		if oneMachine {
			config.Links = stack.Links{}
		}
		if config.Repeat < 1 || config.Plans < 1 || len(config.Rows) == 0 || slices.Min(config.Rows) < 1 {
			return errors.New("--repeat, --plans and --rows must be at least 1")
		}
		return nil
	}

	flags := command.PersistentFlags()
	flags.StringVar(&config.Data, "data", "", "`directory` of real tables, each with a psql script such as diabetes.sql")
	flags.IntVar(&config.Repeat, "repeat", 21, "timed runs of each query; the slow ones take fewer")
	flags.IntSliceVar(&config.Rows, "rows", []int{100_000, 300_000, 1_000_000}, "sizes of the synthetic table; rankings, fetch and citus take the largest")
	flags.StringSliceVar(&config.Only, "only", nil, "which rankings to run, of "+strings.Join(bench.Workloads(), ", "))
	flags.IntVar(&config.Plans, "plans", 50, "further queries of each ranking, whose flights and passes are counted")
	flags.IntVar(&config.Growth, "growth", 1, "run the reports again on so many times the rows")
	flags.IntVar(&config.Terms, "terms", 3, "columns in the sum, outside the sweep")
	flags.BoolVar(&config.Sweep, "sweep", true, "vary m and k on the last size")
	flags.DurationVar(&config.Pause, "pause", time.Second, "idle time before the queries that find a full stock")
	flags.StringVar(&config.SVG, "svg", "", "`file` to plot the synthetic table's figures in")
	flags.Var(&config.Links.Network, "link", "the network that the engine assumes between itself and cryptod")
	shapeFlags := func(name, ends string, shape *relay.Shape) {
		flags.DurationVar(&shape.Delay, name+"-delay", shape.Delay, "one-way delay between "+ends)
		flags.Int64Var(&shape.BitsPerSecond, name+"-bps", shape.BitsPerSecond, "bits a second between "+ends+"; 0 is no cap")
	}
	shapeFlags("client", "the proxy and the engine", &config.Links.Client)
	shapeFlags("server", "the engine and cryptod", &config.Links.Server)
	flags.BoolVar(&oneMachine, "one-machine", false, "no delay or cap on any link, and --link lan")
	for _, name := range []string{"link", "client-delay", "client-bps", "server-delay", "server-bps"} {
		command.MarkFlagsMutuallyExclusive("one-machine", name)
	}
	return command
}
