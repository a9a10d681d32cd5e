package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"blindrank/internal/platform/service"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEnvironmentFillsOnlyFlagsLeftOut(t *testing.T) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	given := flags.String("given", "default", "")
	left := flags.String("left-out", "default", "")
	empty := flags.String("empty", "default", "")
	t.Setenv("BLINDRANK_GIVEN", "environment")
	t.Setenv("BLINDRANK_LEFT_OUT", "environment")
	t.Setenv("BLINDRANK_EMPTY", "")
	check(t, flags.Parse([]string{"--given", "flag"}))
	check(t, readEnvironment(flags))
	if *given != "flag" || *left != "environment" || *empty != "default" {
		t.Errorf("the flags are %q, %q and %q", *given, *left, *empty)
	}
}

func TestBadVariableIsNamedAndNotQuoted(t *testing.T) {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Int("count", 0, "")
	t.Setenv("BLINDRANK_COUNT", "hunter2")
	got := fmt.Sprint(readEnvironment(flags))
	if !strings.Contains(got, "BLINDRANK_COUNT") || strings.Contains(got, "hunter2") {
		t.Errorf("got %s", got)
	}
}

func TestLimitIsPositiveAndBounded(t *testing.T) {
	const usual = 7
	for text, want := range map[string]int{"1": 1, "1073741823": 1<<30 - 1, "1073741824": usual, "0": usual, "-1": usual, "1k": usual, "": usual} {
		value := usual
		command := new(cobra.Command)
		LimitVar(command, &value, "most", "")
		err := command.Flags().Set("most", text)
		if value != want || (err != nil) != (want == usual) {
			t.Errorf("%q gave %d and %v", text, value, err)
		}
	}
}

func TestLogSettings(t *testing.T) {
	log, err := newLogger("warn", "json")
	if err != nil || log.GetLevel() != zerolog.WarnLevel {
		t.Errorf("got level %v and %v", log.GetLevel(), err)
	}
	for _, bad := range [][2]string{{"trace", "text"}, {"fatal", "text"}, {"", "text"}, {"loud", "text"}, {"info", "xml"}} {
		if _, err := newLogger(bad[0], bad[1]); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

// inherited opens a socket as a parent process would. It returns the flag's value, and the address.
func inherited(t *testing.T) (value, address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer func() { _ = listener.Close() }()
	file, err := listener.(*net.TCPListener).File()
	check(t, err)
	defer func() { _ = file.Close() }()
	fd, err := syscall.Dup(int(file.Fd())) // the daemon closes this one
	check(t, err)
	return fmt.Sprint("fd:", fd), listener.Addr().String()
}

func run(ctx context.Context, serve func(context.Context, string, net.Listener) error, args ...string) error {
	command := Command("test", "", "127.0.0.1:0", serve)
	command.SilenceErrors, command.SilenceUsage = true, true
	command.SetArgs(args)
	return command.ExecuteContext(ctx)
}

func TestFailureBeforeASignalIsReported(t *testing.T) {
	fail := func(_ context.Context, keyFile string, listener net.Listener) error {
		return errors.Join(errors.New("cannot read "+keyFile), listener.Close())
	}
	for flag, want := range map[string]string{"--grace=1s": "cannot read test.key", "--listen=fd:x": "--listen: fd:x: want fd: and a number"} {
		if got := fmt.Sprint(run(t.Context(), fail, flag)); got != want {
			t.Errorf("%s: got %q, want %q", flag, got, want)
		}
	}
}

func TestMonitoringFollowsTheDaemon(t *testing.T) {
	listenFlag, address := inherited(t)
	httpFlag, httpAddress := inherited(t)
	wantPage := func(path string, status int, text string) {
		t.Helper()
		response, err := http.Get("http://" + httpAddress + path)
		check(t, err)
		defer func() { _ = response.Body.Close() }()
		body, err := io.ReadAll(response.Body)
		check(t, err)
		if response.StatusCode != status || !strings.Contains(string(body), text) {
			t.Errorf("%s gave %s: %.200s", path, response.Status, body)
		}
	}
	stopping, signal := context.WithCancel(t.Context())
	defer signal()
	err := run(stopping, func(ctx context.Context, _ string, listener net.Listener) error {
		defer func() { _ = listener.Close() }()
		if listener.Addr().String() != address {
			t.Errorf("it listens on %s, not on the inherited %s", listener.Addr(), address)
		}
		wantPage("/healthz", http.StatusOK, "ok")
		wantPage("/readyz", http.StatusServiceUnavailable, "starting")
		service.Listening(ctx, listener.Addr(), func(context.Context) error { return nil })
		wantPage("/readyz", http.StatusOK, "ok")
		wantPage("/metrics", http.StatusOK, "blindrank_build_info{version=")
		signal()
		wantPage("/readyz", http.StatusServiceUnavailable, "stopping")
		return errors.New("work was cut short")
	}, "--listen", listenFlag, "--http", httpFlag)
	if err != nil {
		t.Errorf("after a signal it failed with %v", err)
	}
}
