package sidecar

import (
	"embed"
	"io/fs"
	"regexp"
)

//go:embed *.sql
var scripts embed.FS

// helpers is the SQL that every database gets: all the scripts, in the order of their names.
var helpers = func() (sql string) {
	names, _ := fs.Glob(scripts, "*.sql") // the pattern is valid, and the files are built in
	for _, name := range names {
		script, _ := scripts.ReadFile(name)
		sql += string(script)
	}
	return sql
}()

var helperName = regexp.MustCompile(`CREATE FUNCTION pg_catalog\.(\w+)`)

// Helpers names the scripts' functions. Some act with more rights than their caller,
// so no client may call one.
var Helpers = func() (names []string) {
	for _, match := range helperName.FindAllStringSubmatch(helpers, -1) {
		names = append(names, match[1])
	}
	return names
}()
