package pgserver

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// installFakes hides the machine's servers behind some that only print a version.
// It returns the directory that has one directory for each.
func installFakes(t *testing.T, versions ...string) string {
	root := t.TempDir()
	for _, version := range versions {
		check(t, os.Mkdir(filepath.Join(root, version), 0o755))
		script := "#!/bin/sh\necho 'postgres (PostgreSQL) " + version + "'\n"
		check(t, os.WriteFile(filepath.Join(root, version, "postgres"), []byte(script), 0o755))
	}
	usual := installed
	t.Cleanup(func() { installed = usual })
	installed = []string{filepath.Join(root, "*")}
	t.Setenv("PATH", root)
	t.Setenv("BLINDRANK_PG_BIN", "")
	return root
}

func TestFindChoosesByVersion(t *testing.T) {
	root := installFakes(t, "9.6.24", "14.9", "15.4", "17beta1")
	for major, want := range map[int]string{0: "17beta1", 15: "15.4"} {
		dir, err := Find(major)
		if err != nil || dir != filepath.Join(root, want) {
			t.Errorf("for version %d got %q and %v", major, dir, err)
		}
	}
	if _, err := Find(16); err == nil || !strings.Contains(err.Error(), "needs PostgreSQL 16") {
		t.Errorf("for a version that is missing got %v", err)
	}
	t.Setenv("BLINDRANK_PG_BIN", filepath.Join(root, "14.9"))
	if dir, err := Find(0); !errors.Is(err, ErrNotFound) {
		t.Errorf("told to use one that is too old, got %q and %v", dir, err)
	}
}

func TestOpenKeepsToTheVersionOfTheData(t *testing.T) {
	root := installFakes(t, "15.4", "17.0")
	home := t.TempDir()
	check(t, os.Mkdir(filepath.Join(home, "data"), 0o700))
	check(t, os.WriteFile(filepath.Join(home, "data", "PG_VERSION"), []byte("15\n"), 0o600))
	cluster, err := Open(home)
	check(t, err)
	defer cluster.Close()
	if cluster.bin != filepath.Join(root, "15.4") {
		t.Errorf("it chose %s", cluster.bin)
	}
}

func TestServerInheritsNoSettingOrSecret(t *testing.T) {
	t.Setenv("PGPORT", "1")
	t.Setenv("BLINDRANK_PASSPHRASE", "secret")
	t.Setenv("TZ", "UTC")
	environment := new(Cluster).command("postgres").Env
	for variable, want := range map[string]bool{"PGPORT=1": false, "BLINDRANK_PASSPHRASE=secret": false, "TZ=UTC": true} {
		if got := slices.Contains(environment, variable); got != want {
			t.Errorf("it inherits %s: %t", variable, got)
		}
	}
}

func TestClusterKeepsItsDataAndAsksForAPassword(t *testing.T) {
	if testing.Short() {
		t.Skip("needs PostgreSQL")
	}
	ctx := t.Context()
	cluster, err := Open(filepath.Join(t.TempDir(), "home"))
	check(t, err)
	defer cluster.Close()
	if cluster.Exists() {
		t.Fatal("it exists before it is created")
	}
	check(t, cluster.Create("owner", "right", "--no-sync"))
	server, err := cluster.OnLoopback("owner", "right")
	check(t, err)
	whileRunning := func(use func(*pgx.Conn)) {
		running, err := server.Start(ctx, io.Discard)
		check(t, err)
		defer running.Stop()
		conn, err := pgx.Connect(ctx, server.URL)
		check(t, err)
		defer func() { _ = conn.Close(ctx) }()
		use(conn)
	}

	whileRunning(func(conn *pgx.Conn) {
		_, err := conn.Exec(ctx, "CREATE TABLE words AS VALUES ('é'), ('a'), ('Z')")
		check(t, err)
	})
	whileRunning(func(conn *pgx.Conn) {
		var sorted string
		check(t, conn.QueryRow(ctx, "SELECT string_agg(column1, '' ORDER BY column1) FROM words").Scan(&sorted))
		if sorted != "Zaé" {
			t.Errorf("%q is not in the order of code points", sorted)
		}
		if _, err := pgx.Connect(ctx, strings.Replace(server.URL, ":right@", ":wrong@", 1)); !sqlerr.Is(err, sqlerr.InvalidPassword) {
			t.Errorf("a wrong password gave %v", err)
		}
	})
}
