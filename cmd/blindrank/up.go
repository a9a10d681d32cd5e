package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"blindrank/internal/stack"
)

func upCommand() *cobra.Command {
	config := stack.Config{Log: os.Stderr}
	command := &cobra.Command{
		Use:   "up",
		Short: "Run storage, cryptod, the engine and the proxy on this machine",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx := command.Context()
			running, err := stack.Start(ctx, config)
			if err != nil {
				return err
			}
			defer running.Stop()
			fmt.Printf("Ready. Connect with:\n\n    psql %s\n\nCtrl-C stops everything.\n", running.URL())
			<-ctx.Done()
			return nil
		},
	}
	command.Flags().StringVar(&config.Dir, "dir", "blindrank-data", "`directory` for the keys and storage; created or reopened")
	command.Flags().IntVar(&config.Port, "port", 6432, "`port` for clients, on loopback; 0 picks a free one")
	command.Flags().Var(&config.Network, "link", "the network that the engine assumes between itself and cryptod")
	return command
}
