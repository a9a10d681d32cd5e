// Package daemon has what the project's commands share: flags from the
// environment, logs, signals, exit codes, listening sockets and monitoring.
//
// Every program's main ends in Main. The three daemons make their command with
// Command, which opens their sockets and gives them a context from package service.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"blindrank/internal/platform/sqlerr"
)

// version is set by scripts/build.
var version string

func release() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "development"
}

const environmentHelp = "\nEach flag can also be set in the environment: --log-level as BLINDRANK_LOG_LEVEL, and so on.\n"

// Main runs a command with a context that carries a logger and ends on SIGINT
// or SIGTERM. A second signal kills it. Main does not return.
func Main(command *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	context.AfterFunc(ctx, stop)

	flags := command.PersistentFlags()
	level := flags.String("log-level", "info", "the least `level` to log: debug, info, warn or error")
	format := flags.String("log-format", "text", "`text` or json")
	command.PersistentPreRunE = func(running *cobra.Command, _ []string) error {
		if err := readEnvironment(running.Flags()); err != nil {
			return err
		}
		log, err := newLogger(*level, *format)
		if err != nil {
			return err
		}
		running.SetContext(log.With().Str("daemon", command.Name()).Logger().WithContext(ctx))
		return nil
	}
	command.Version = release()
	command.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	command.SetUsageTemplate(command.UsageTemplate() + environmentHelp)
	command.SilenceErrors, command.SilenceUsage = true, true
	command.CompletionOptions.HiddenDefaultCmd = true
	command.SetFlagErrorFunc(func(c *cobra.Command, err error) error {
		return fmt.Errorf("%w: see `%s --help`", err, c.CommandPath())
	})
	if err := command.Execute(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %s\n", command.Name(), sqlerr.Text(err))
		os.Exit(1)
	}
	os.Exit(0)
}

// readEnvironment sets the flags that the command line has left out.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "BLINDRANK_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(name)
		if value == "" || flag.Changed || flag.Annotations[cobra.FlagSetByCobraAnnotation] != nil {
			return
		}
		if invalid := flag.Value.Set(value); invalid != nil { // it would quote the value, which may be secret
			err = errors.Join(err, fmt.Errorf("%s is no valid value of --%s (%s)", name, flag.Name, flag.Value.Type()))
		}
	})
	return err
}

func newLogger(level, format string) (zerolog.Logger, error) {
	least, err := zerolog.ParseLevel(level)
	if err != nil || least < zerolog.DebugLevel || least > zerolog.ErrorLevel {
		return zerolog.Nop(), errors.New("--log-level must be debug, info, warn or error")
	}
	var out io.Writer
	switch format {
	case "json":
		out = os.Stderr
	case "text":
		out = zerolog.ConsoleWriter{Out: os.Stderr, NoColor: true, TimeFormat: time.DateTime}
	default:
		return zerolog.Nop(), errors.New("--log-format must be text or json")
	}
	return zerolog.New(out).Level(least).With().Timestamp().Logger(), nil
}
