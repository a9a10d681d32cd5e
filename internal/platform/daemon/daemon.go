package daemon

import (
	"context"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"blindrank/internal/platform/service"
)

// Command returns a daemon's command, with the flags that all three have.
func Command(party, summary, defaultAddress string, serve func(ctx context.Context, keyFile string, l net.Listener) error) *cobra.Command {
	command := &cobra.Command{Use: "blindrank-" + party, Short: summary, Args: cobra.NoArgs}
	flags := command.Flags()
	keyFile := flags.String("keys", party+".key", "this daemon's key `file`")
	address := flags.String("listen", defaultAddress, "`address` to listen on: host:port, or fd:N for an inherited socket")
	httpAddress := flags.String("http", "", "`address` to serve /metrics, /healthz and /readyz on (default none)")
	grace := flags.Duration("grace", 5*time.Second, "how long work in hand may go on after SIGTERM")
	command.RunE = func(command *cobra.Command, _ []string) error {
		listener, err := listen(*address)
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		stopping := command.Context()
		ctx, cancel := service.Start(stopping, *grace)
		defer cancel()
		if *httpAddress != "" {
			monitoring, err := listen(*httpAddress)
			if err != nil {
				return fmt.Errorf("--http: %w", err)
			}
			go monitor(ctx, monitoring)
		}
		err = serve(ctx, *keyFile, listener)
		if stopping.Err() == nil {
			return err
		}
		// After a signal, an error only says that work was cut short.
		zerolog.Ctx(ctx).Info().Msg("stopped")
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
		return nil, fmt.Errorf("%s: want fd: and a number", address)
	}
	file := os.NewFile(uintptr(fd), address)
	defer func() { _ = file.Close() }() // the listener has its own copy, which children do not inherit
	return net.FileListener(file)
}

// LimitVar adds a flag for a positive limit, whose default is the value that it has.
func LimitVar(command *cobra.Command, value *int, name, usage string) {
	command.Flags().Var((*limit)(value), name, usage)
}

type limit int

func (l *limit) String() string { return strconv.Itoa(int(*l)) }
func (l *limit) Type() string   { return "number" }

func (l *limit) Set(text string) error {
	n, err := strconv.ParseInt(text, 10, 31)
	if err != nil || n < 1 {
		return fmt.Errorf("want a whole number from 1 to %d", 1<<30-1)
	}
	*l = limit(n)
	return nil
}
