package main

import (
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"blindrank/internal/tools/bench"
	"blindrank/internal/tools/relay"
)

func benchCommand() *cobra.Command {
	config := bench.Config{Out: os.Stdout}
	command := &cobra.Command{Use: "bench", Short: "Measure blindrank beside plaintext PostgreSQL: all but paper, in turn", Args: cobra.NoArgs}
	var all []func(context.Context, bench.Config) error
	for _, part := range []struct {
		name, summary string
		run           func(context.Context, bench.Config) error
	}{
		{"scan", "The top 20 of the diabetes table", bench.Scan},
		{"writes", "Single-row statements, and a ranking after many", bench.Writes},
		{"scale", "The paper's synthetic table, by n, m and k", bench.Scale},
		{"join", "Joins, by the default method and by the paper's", bench.Join},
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
		if config.Repeat < 1 || len(config.Rows) == 0 || slices.Min(config.Rows) < 1 {
			return errors.New("--repeat and --rows must be at least 1")
		}
		return nil
	}

	flags := command.PersistentFlags()
	flags.StringVar(&config.Data, "data", "", "`directory` of real tables, each with a psql script such as diabetes.sql")
	flags.IntVar(&config.Repeat, "repeat", 21, "timed runs of each query; the slow ones take fewer")
	flags.IntSliceVar(&config.Rows, "rows", []int{100_000, 300_000, 1_000_000}, "sizes of the synthetic table")
	flags.IntVar(&config.Terms, "terms", 3, "columns in the sum, outside the sweep")
	flags.BoolVar(&config.Sweep, "sweep", true, "vary m and k on the last size")
	flags.DurationVar(&config.Pause, "pause", time.Second, "idle time before the queries that find a full stock")
	flags.StringVar(&config.SVG, "svg", "", "`file` to plot the synthetic table's figures in")
	flags.Var(&config.Links.Network, "link", "the network that the engine assumes between itself and cryptod")
	shapeFlags := func(name, ends string, shape *relay.Shape) {
		flags.DurationVar(&shape.Delay, name+"-delay", 0, "one-way delay between "+ends)
		flags.Int64Var(&shape.BitsPerSecond, name+"-bps", 0, "bits a second between "+ends+"; 0 is no cap")
	}
	shapeFlags("client", "the proxy and the engine", &config.Links.Client)
	shapeFlags("server", "the engine and cryptod", &config.Links.Server)
	return command
}
