package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"blindrank/keystore"
)

// asProgram makes the test binary run main, so that tests see its output and exit code.
const asProgram = "TEST_AS_BLINDRANK"

func TestMain(m *testing.M) {
	if os.Getenv(asProgram) != "" {
		main()
	}
	os.Exit(m.Run())
}

// A workspace is a directory in which to run the program, with no settings in its environment.
type workspace struct {
	*testing.T
	dir string
}

func newWorkspace(t *testing.T) workspace { return workspace{t, t.TempDir()} }

func (w workspace) check(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w workspace) write(name, content string) {
	w.check(os.WriteFile(filepath.Join(w.dir, name), []byte(content), 0o600))
}

func (w workspace) run(line string) (string, error) {
	self, err := os.Executable()
	w.check(err)
	command := exec.Command(self, strings.Fields(line)...)
	command.Dir = w.dir
	command.Env = []string{asProgram + "=1"}
	output, err := command.CombinedOutput()
	return string(output), err
}

func (w workspace) succeed(line string) string {
	w.Helper()
	output, err := w.run(line)
	if err != nil {
		w.Fatalf("%s: %v\n%s", line, err, output)
	}
	return output
}

func (w workspace) proxyKeys() *keystore.Proxy {
	keys, err := keystore.LoadProxy(filepath.Join(w.dir, "keys", "proxy.key"), nil)
	w.check(err)
	return keys
}

func TestMistakesAreExplained(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	w := newWorkspace(t)
	w.succeed("keygen")
	w.write("empty", "")
	const rotate = "rotate --keys keys/proxy.key "
	for line, want := range map[string]string{
		"up --prot 1":                            "see `blindrank up --help`",
		"url":                                    "start `blindrank up`",
		"url --log-level loud":                   "--log-level must be",
		"load a.csv":                             "give its --dir or --url",
		"load a.csv --header 1 --no-header":      "[header no-header]",
		"keygen":                                 "choose another directory",
		"keygen --dir b --host db:5432":          "with no port",
		"keygen --dir b --passphrase-file empty": "the passphrase is empty",
		"bench scan --repeat 0":                  "must be at least 1",
		"bench scale --terms 11":                 "--terms must be from 1 to 10",
		"bench rankings --only all":              "--only takes gaussian",
		"bench --one-machine --link wan":         "[link one-machine]",
		"rotate":                                 "give --keys, or the --dir",
		rotate + "--only tables":                 "--only must be",
		rotate + "--only password --host db":     "--host needs new certificates",
		rotate + "--only password --new-passphrase-file empty": "needs --only passphrase",
	} {
		output, err := w.run(line)
		if fmt.Sprint(err) != "exit status 1" || !strings.HasPrefix(output, "blindrank: ") || !strings.Contains(output, want) {
			t.Errorf("%s: got %v, and want %q in\n%s", line, err, want, output)
		}
	}
}

func TestRotateOnlyChangesOneThing(t *testing.T) {
	w := newWorkspace(t)
	w.succeed("keygen --host db.example")
	first := w.proxyKeys()
	certificate := func(keys *keystore.Proxy) []byte { return keys.FromClients.Certificates[0].Leaf.Raw }

	w.succeed("rotate --keys keys/proxy.key --only password")
	second := w.proxyKeys()
	if second.Verifier == first.Verifier || !bytes.Equal(certificate(second), certificate(first)) {
		t.Error("--only password kept the password, or changed the certificate")
	}
	w.succeed("rotate --keys keys/proxy.key --only certificates")
	third := w.proxyKeys()
	if third.Verifier != second.Verifier || bytes.Equal(certificate(third), certificate(second)) {
		t.Error("--only certificates kept the certificate, or changed the password")
	}
	w.check(third.FromClients.Certificates[0].Leaf.VerifyHostname("db.example"))
	if third.Root != first.Root || third.Mask != first.Mask {
		t.Error("the tables' keys changed")
	}
}

func TestDryRunNeedsNoStack(t *testing.T) {
	w := newWorkspace(t)
	w.write("a.csv", "Zip;Price\n10115;1.234\n")
	got := w.succeed("load a.csv --dry-run --schema shop --table prices --type zip=text --decimal comma")
	want := "CREATE TABLE \"shop\".\"prices\" (\n  \"zip\" text,\n  \"price\" integer\n);\n"
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestQuotedWordsSurviveAShell(t *testing.T) {
	for _, word := range []string{"bin/blindrank", "my data", "it's", `$HOME "*" \n`, "~", ""} {
		output, err := exec.Command("sh", "-c", "printf '[%s]' "+quote(word)).Output()
		if err != nil || string(output) != "["+word+"]" {
			t.Errorf("%q became %q (%v)", word, output, err)
		}
	}
}
