// Command blindrank runs a local stack, makes keys, and shows and measures the product.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"blindrank/internal/bench"
	"blindrank/internal/daemon"
	"blindrank/internal/demo"
	"blindrank/keystore"
)

func main() {
	root := &cobra.Command{Use: "blindrank", Short: "Top-k SQL over tables that the servers cannot read"}
	root.AddCommand(upCommand(), loadCommand(), keygenCommand(), demoCommand(), benchCommand())
	daemon.Main(root)
}

func keygenCommand() *cobra.Command {
	var dir string
	command := &cobra.Command{
		Use:   "keygen",
		Short: "Write a key file for each of the three daemons",
		Args:  cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if err := keystore.Generate(dir); err != nil {
				return err
			}
			fmt.Printf("Wrote proxy.key, engine.key and cryptod.key in %s.\n"+
				"Give each daemon its own file only, and back up proxy.key: nothing else opens the tables.\n", dir)
			return nil
		},
	}
	command.Flags().StringVar(&dir, "dir", "keys", "`directory` to write the files in")
	return command
}

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Rank two encrypted tables, and show what the servers hold",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return demo.Run(command.Context(), os.Stdout) },
	}
}

func benchCommand() *cobra.Command {
	config := bench.Config{Out: os.Stdout}
	command := &cobra.Command{
		Use:   "bench",
		Short: "Measure rankings beside plaintext PostgreSQL",
		Args:  cobra.NoArgs,
		PersistentPreRunE: func(*cobra.Command, []string) error {
			if config.Repeat < 1 {
				return errors.New("--repeat must be at least 1")
			}
			return nil
		},
		RunE: func(command *cobra.Command, _ []string) error { return bench.Scan(command.Context(), config) },
	}
	command.PersistentFlags().StringVar(&config.Data, "data", "", "`directory` of real tables, each with a psql script such as diabetes.sql")
	command.PersistentFlags().IntVar(&config.Repeat, "repeat", 21, "timed runs of each query")
	command.AddCommand(&cobra.Command{
		Use:   "paper",
		Short: "Repeat the paper's experiments, at its key size and at 2048 bits",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return bench.Paper(command.Context(), config) },
	})
	return command
}
