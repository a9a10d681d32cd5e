package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// downloadedClients come from other registries than Debian's.
var downloadedClients = []string{"gorm", "sequelize", "drizzle", "prisma"}

// installClients runs a copy of scripts/install-clients, with package managers that
// only print a complaint and fail. It returns the clients that the script left out.
func installClients(t *testing.T, complaint string) (skipped []string, output string, err error) {
	dir := t.TempDir()
	clients, mocks := filepath.Join(dir, "testdata/clients"), filepath.Join(dir, "mocks")
	check(t, os.CopyFS(filepath.Join(dir, "scripts"), os.DirFS(filepath.Join(repository, "scripts"))))
	check(t, os.MkdirAll(mocks, 0o755))
	for _, name := range downloadedClients {
		check(t, os.MkdirAll(filepath.Join(clients, name), 0o755))
	}
	for _, program := range []string{"apt-get", "sudo", "go", "npm"} {
		check(t, os.WriteFile(filepath.Join(mocks, program), []byte("#!/bin/sh\necho \"$COMPLAINT\" >&2\nexit 1\n"), 0o755))
	}
	command := exec.Command(filepath.Join(dir, "scripts/install-clients"))
	command.Env = []string{"PATH=" + mocks + ":" + os.Getenv("PATH"), "COMPLAINT=" + complaint}
	text, err := command.CombinedOutput()
	return unreachableClients(clients), string(text), err
}

func TestClientsOutOfReachAreSkipped(t *testing.T) {
	skipped, output, err := installClients(t, "connection refused")
	if err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	for _, name := range downloadedClients {
		if !slices.Contains(skipped, name) || !strings.Contains(output, "Skipping the client "+name) {
			t.Errorf("%s is not among %q, or is not announced in\n%s", name, skipped, output)
		}
	}
}

func TestAlteredClientIsNotSkipped(t *testing.T) {
	skipped, output, err := installClients(t, "verifying module: checksum mismatch")
	if err == nil || len(skipped) > 0 {
		t.Errorf("got %v, and skipped %q\n%s", err, skipped, output)
	}
}
