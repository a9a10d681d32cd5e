// Command blindrank runs a local stack, makes keys, and shows and measures the product.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"blindrank/internal/platform/daemon"
	"blindrank/internal/tools/demo"
)

func main() {
	root := &cobra.Command{Use: "blindrank", Short: "Top-k SQL over tables that the servers cannot read"}
	root.AddCommand(upCommand(), urlCommand(), loadCommand(), keygenCommand(), rotateCommand(), demoCommand(), benchCommand())
	daemon.Main(root)
}

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "demo",
		Short: "Rank two encrypted tables, and show what the servers hold",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return demo.Run(command.Context(), os.Stdout) },
	}
}
