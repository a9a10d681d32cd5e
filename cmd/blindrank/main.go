// Command blindrank runs a local stack, makes keys, and shows and measures the product.
package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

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
