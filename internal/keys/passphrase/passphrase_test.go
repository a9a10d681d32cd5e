package passphrase

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

// sources parses a command line with no terminal, and no passphrase in the environment.
func sources(t *testing.T, args ...string) (current, replacement *Source) {
	t.Setenv(Variable, "")
	t.Setenv("BLINDRANK_NEW_PASSPHRASE", "")
	stdin := os.Stdin
	t.Cleanup(func() { os.Stdin = stdin })
	os.Stdin = nil

	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	current, replacement = Flag(flags), NewFlag(flags)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	return current, replacement
}

func TestFileOutranksTheEnvironmentAndIsReadOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "passphrase")
	if err := os.WriteFile(path, []byte(" spaces count \r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	source, _ := sources(t, "--passphrase-file", path)
	t.Setenv(Variable, "from the environment")
	get := source.Existing(t.Context())
	for range 2 {
		text, err := get()
		if err != nil || text != " spaces count " {
			t.Errorf("got %q and %v", text, err)
		}
		_ = os.Remove(path) // a pipe, too, can be read only once
	}
	if _, err := source.New(t.Context()); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestEachSourceHasItsOwnVariable(t *testing.T) {
	current, replacement := sources(t)
	t.Setenv("BLINDRANK_NEW_PASSPHRASE", "new")
	if current.Given() || !replacement.Given() {
		t.Errorf("given: the current one %t, the new one %t", current.Given(), replacement.Given())
	}
	text, err := replacement.New(t.Context())
	if err != nil || text != "new" {
		t.Errorf("got %q and %v", text, err)
	}
}

func TestWithoutATerminalItSaysWhatToGive(t *testing.T) {
	source, _ := sources(t)
	_, err := source.Existing(t.Context())()
	if err == nil || !strings.Contains(err.Error(), "give --passphrase-file, or set "+Variable) {
		t.Errorf("got %v", err)
	}
}
