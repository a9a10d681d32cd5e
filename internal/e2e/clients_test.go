package e2e

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	clientsDir = "../../testdata/clients"
	python     = "/usr/bin/python3" // the one that sees Debian's packages
	jdbcJar    = "/usr/share/java/postgresql.jar"
)

// A client is a program in a directory of clientsDir. It connects by the PG*
// variables, and prints what it sees. It ranks with blindrank.fallback off, so
// that only the servers can answer, and then prints that setting.
type client struct {
	name    string
	probe   []string // succeeds if the client is installed
	command []string
}

func TestClients(t *testing.T) {
	psql := filepath.Join(pgDir, "psql")
	script := []string{python, "-B", "main.py"}
	for _, c := range []client{
		{"psql", []string{psql, "--version"}, []string{"sh", "-c", `"$0" -X -f shop.sql 2>&1`, psql}},
		{"jdbc", []string{"sh", "-c", "command -v javac && ls " + jdbcJar}, []string{"java", "-XX:TieredStopAtLevel=1", "-cp", jdbcJar, "Shop.java"}},
		{"psycopg", []string{python, "-c", "import psycopg"}, script},
		{"django", []string{python, "-c", "import django, psycopg2"}, script},
		{"sqlalchemy", []string{python, "-c", "import sqlalchemy, psycopg2"}, script},
		{"gorm", []string{"env", "GOPROXY=off", "go", "list", "-deps"}, []string{"go", "run", "."}},
		{"sequelize", []string{"node", "-e", "require.resolve('sequelize'); require.resolve('pg')"}, []string{"node", "main.js"}},
		{"drizzle", []string{"node", "-e", "require.resolve('drizzle-orm'); require.resolve('pg')"}, []string{"node", "main.js"}},
		{"prisma", []string{"cmp", "schema.prisma", "node_modules/.generated"}, []string{"node", "main.js"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			c.require(t)
			w := newTwin(t)
			want := c.run(t, "PostgreSQL", w.plainURL)
			if !slices.Contains(strings.Split(want, "\n"), "fallback off") {
				t.Fatalf("it did not rank with the fallback off:\n%s", want)
			}
			sameLines(t, c.run(t, "the proxy", w.blindURL), want)
		})
	}
}

// require skips the test of a client that is not installed. In CI that is a
// failure, unless scripts/install-clients could not reach the client's registry.
func (c client) require(t *testing.T) {
	t.Helper()
	probe := exec.Command(c.probe[0], c.probe[1:]...)
	probe.Dir = filepath.Join(clientsDir, c.name)
	output, err := probe.CombinedOutput()
	if err == nil {
		return
	}
	if slices.Contains(unreachableClients(clientsDir), c.name) {
		t.Skipf("%s is skipped: scripts/install-clients could not reach its package registry", c.name)
	}
	missing := fmt.Sprintf("%s is not installed: run scripts/install-clients (%v)\n%s", c.name, err, tail(string(output)))
	if os.Getenv("CI") == "true" {
		t.Fatal(missing)
	}
	t.Skip(missing)
}

// unreachableClients returns the clients that scripts/install-clients had to leave out of dir.
func unreachableClients(dir string) []string {
	names, _ := os.ReadFile(filepath.Join(dir, "unreachable")) // usually there is no such file
	return strings.Fields(string(names))
}

func (c client) run(t *testing.T, server, url string) string {
	t.Helper()
	config := must(pgconn.ParseConfig(url))(t)
	limited, cancel := context.WithTimeout(ctx, 3*time.Minute)
	defer cancel()
	command := exec.CommandContext(limited, c.command[0], c.command[1:]...)
	command.Dir, command.WaitDelay = filepath.Join(clientsDir, c.name), time.Second
	command.Env = append(os.Environ(), "LC_ALL=C.UTF-8", "PGHOST="+config.Host, fmt.Sprint("PGPORT=", config.Port),
		"PGUSER="+config.User, "PGPASSWORD="+config.Password, "PGDATABASE="+config.Database)
	var stderr bytes.Buffer
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("on %s: %v\n%s\n%s", server, err, tail(string(output)), tail(stderr.String()))
	}
	return string(output)
}

func tail(text string) string { return text[max(0, len(text)-3000):] }

// sameLines reports the first line that differs from PostgreSQL's.
func sameLines(t *testing.T, got, want string) {
	t.Helper()
	const end = "\n(the end)"
	gotLines, wantLines := strings.Split(got+end, "\n"), strings.Split(want+end, "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Fatalf("line %d, after\n%s\n got: %s\nwant: %s", i+1, tail(strings.Join(gotLines[max(0, i-3):i], "\n")), gotLines[i], wantLines[i])
		}
	}
}
