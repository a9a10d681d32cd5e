package pgserver

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

const minVersion = 15

// ErrNotFound reports that no suitable PostgreSQL is installed.
var ErrNotFound = errors.New("found no PostgreSQL server of version 15 or later: install it " +
	"(apt-get install postgresql, dnf install postgresql-server, or brew install postgresql@17), " +
	"or set BLINDRANK_PG_BIN to the directory of its initdb")

// installed has the places where packages put the server, which is often not on PATH.
var installed = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/local/pgsql/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
}

var versionPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// Find returns the directory of the programs of a major version of PostgreSQL,
// or of the newest if that is 0.
func Find(want int) (string, error) {
	best, bestVersion := "", minVersion-1
	for _, dir := range candidates() {
		version := majorVersion(dir)
		if version > bestVersion && (want == 0 || version == want) {
			best, bestVersion = dir, version
		}
	}
	switch {
	case best != "":
		return best, nil
	case want != 0:
		return "", fmt.Errorf("the data directory needs PostgreSQL %d: install it, or set BLINDRANK_PG_BIN to the directory of its initdb", want)
	}
	return "", ErrNotFound
}

// majorVersion returns that of the server in dir, or 0 if there is none.
func majorVersion(dir string) int {
	output, _ := exec.Command(filepath.Join(dir, "postgres"), "--version").Output()
	match := versionPattern.FindSubmatch(output)
	if match == nil {
		return 0
	}
	version, _ := strconv.Atoi(string(match[1]))
	return version
}

func candidates() (dirs []string) {
	if dir := os.Getenv("BLINDRANK_PG_BIN"); dir != "" {
		return []string{dir}
	}
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil {
			dirs = append(dirs, filepath.Dir(path))
		}
	}
	for _, pattern := range installed {
		matches, _ := filepath.Glob(pattern)
		dirs = append(dirs, matches...)
	}
	return dirs
}
