// Package passphrase gets the passphrase of the proxy's key file from its owner:
// from a file that a flag names, or else the environment, or else the terminal.
// It is never a flag's value, which ps would show.
package passphrase

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"blindrank/internal/platform/service"
)

// Variable is the environment's name for the passphrase.
const Variable = "BLINDRANK_PASSPHRASE"

// A Source is a file, or else the environment, or else the terminal.
type Source struct {
	file     string
	flag     string
	variable string
}

// Flag adds a flag for the file that has the passphrase.
func Flag(flags *pflag.FlagSet) *Source {
	return newSource(flags, "passphrase-file", Variable, "the passphrase of the proxy's key file")
}

// NewFlag is Flag for a passphrase that replaces another.
func NewFlag(flags *pflag.FlagSet) *Source {
	return newSource(flags, "new-passphrase-file", "BLINDRANK_NEW_PASSPHRASE", "the new passphrase, or nothing to remove it")
}

func newSource(flags *pflag.FlagSet, flag, variable, content string) *Source {
	s := &Source{flag: flag, variable: variable}
	flags.StringVar(&s.file, flag, "", "`file` that has "+content)
	return s
}

// Given reports whether there is a passphrase to be had without asking.
func (s *Source) Given() bool { return s.file != "" || os.Getenv(s.variable) != "" }

// Existing returns a function that gets the passphrase, once, if it is called.
func (s *Source) Existing(ctx context.Context) func() (string, error) {
	return sync.OnceValues(func() (string, error) { return s.get(ctx, "Passphrase: ") })
}

// New gets a passphrase, twice if it is typed.
func (s *Source) New(ctx context.Context) (string, error) {
	text, err := s.get(ctx, "New passphrase: ")
	if err != nil || s.Given() {
		return text, err
	}
	again, err := s.get(ctx, "Again: ")
	if err != nil {
		return "", err
	}
	if again != text {
		return "", errors.New("the two passphrases differ: nothing was changed")
	}
	return text, nil
}

func (s *Source) get(ctx context.Context, prompt string) (string, error) {
	switch stdin := int(os.Stdin.Fd()); {
	case s.file != "":
		text, err := os.ReadFile(s.file)
		return strings.TrimRight(string(text), "\r\n"), err
	case s.Given():
		return os.Getenv(s.variable), nil
	case term.IsTerminal(stdin):
		return read(ctx, stdin, prompt)
	}
	return "", fmt.Errorf("a passphrase is needed, and there is no terminal to ask at: give --%s, or set %s", s.flag, s.variable)
}

// read leaves the terminal as it found it, even after Ctrl-C.
func read(ctx context.Context, terminal int, prompt string) (string, error) {
	state, err := term.GetState(terminal)
	if err != nil {
		return "", err
	}
	fmt.Fprint(os.Stderr, prompt)
	defer fmt.Fprintln(os.Stderr)
	var text []byte
	typed := make(chan error, 1)
	go func() {
		var err error
		text, err = term.ReadPassword(terminal)
		typed <- err
	}()
	select {
	case err := <-typed:
		return string(text), err
	case <-service.Stopping(ctx).Done():
		return "", errors.Join(errors.New("no passphrase was given"), term.Restore(terminal, state))
	}
}
