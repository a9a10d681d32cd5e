// Package daemon has what the project's commands share: signals, logs, exit
// codes and listening sockets.
package daemon

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
)

// Main runs a command with a context that carries a logger and ends on SIGINT
// or SIGTERM. It does not return.
func Main(command *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	console := zerolog.ConsoleWriter{Out: os.Stderr, NoColor: true, TimeFormat: time.TimeOnly}
	ctx = zerolog.New(console).With().Timestamp().Str("daemon", command.Name()).Logger().WithContext(ctx)

	command.SilenceErrors, command.SilenceUsage = true, true
	command.CompletionOptions.HiddenDefaultCmd = true
	command.SetFlagErrorFunc(func(c *cobra.Command, err error) error {
		return fmt.Errorf("%w: see `%s --help`", err, c.CommandPath())
	})
	err := command.ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", command.Name(), err)
		os.Exit(1)
	}
	os.Exit(0)
}

// Command returns a daemon's command, with its --keys and --listen flags.
func Command(party, summary, defaultAddress string, serve func(ctx context.Context, keyFile string, l net.Listener) error) *cobra.Command {
	command := &cobra.Command{Use: "blindrank-" + party, Short: summary, Args: cobra.NoArgs}
	keyFile := command.Flags().String("keys", party+".key", "this daemon's key `file`")
	address := command.Flags().String("listen", defaultAddress, "`address` to listen on: host:port, or fd:N for an inherited socket")
	command.RunE = func(command *cobra.Command, _ []string) error {
		listener, err := listen(*address)
		if err != nil {
			return err
		}
		ctx := command.Context()
		if err := serve(ctx, *keyFile, listener); ctx.Err() == nil {
			return err
		}
		return nil
	}
	return command
}

func listen(address string) (net.Listener, error) {
	number, inherited := strings.CutPrefix(address, "fd:")
	if !inherited {
		return net.Listen("tcp", address)
	}
	fd, err := strconv.ParseUint(number, 10, 16)
	if err != nil {
		return nil, fmt.Errorf("--listen %s: want fd: and a number", address)
	}
	file := os.NewFile(uintptr(fd), address)
	defer func() { _ = file.Close() }() // the listener has its own copy, which children do not inherit
	return net.FileListener(file)
}
