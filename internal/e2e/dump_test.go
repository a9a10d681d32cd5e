package e2e

import (
	"compress/gzip"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const stopOnError = "\\set ON_ERROR_STOP on\n"

func pgDump(t *testing.T, url string) string {
	t.Helper()
	var stderr strings.Builder
	command := exec.Command(filepath.Join(pgDir, "pg_dump"), url)
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil || stderr.Len() > 0 {
		t.Fatalf("pg_dump: %v\n%s", err, &stderr)
	}
	return string(output)
}

// contents returns a dump with each table's rows sorted.
func contents(t *testing.T, url string) string {
	t.Helper()
	lines := slices.DeleteFunc(strings.Split(pgDump(t, url), "\n"), func(line string) bool {
		return strings.HasPrefix(line, `\restrict `) || strings.HasPrefix(line, `\unrestrict `) // their key is random
	})
	for i, line := range lines {
		if strings.HasPrefix(line, "COPY ") {
			rows := lines[i+1:]
			slices.Sort(rows[:slices.Index(rows, `\.`)])
		}
	}
	return strings.Join(lines, "\n")
}

// sameAfterRestore moves the proxy's database to plaintext PostgreSQL, and
// compares it with the one that was there all along.
func (w *twin) sameAfterRestore(t *testing.T) {
	t.Helper()
	restored := newTwin(t).plainURL
	psql(t, "", restored, stopOnError+pgDump(t, w.blindURL))
	sameLines(t, contents(t, restored), contents(t, w.plainURL))
}

func TestDumpAndRestore(t *testing.T) {
	w := newTwin(t)
	w.same(t, "CREATE SCHEMA shop", "CREATE TYPE shop.binding AS ENUM ('paper', 'cloth')",
		"CREATE TABLE shop.authors (id serial PRIMARY KEY, name text NOT NULL UNIQUE, links jsonb)",
		`CREATE TABLE "Books" (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, author integer REFERENCES shop.authors,
			binding shop.binding DEFAULT 'paper', sold integer CHECK (sold >= 0), twice integer GENERATED ALWAYS AS (2 * sold) STORED, cover bytea)`,
		`CREATE INDEX ON "Books" (sold)`, `CREATE VIEW best AS SELECT * FROM "Books" ORDER BY sold DESC, id LIMIT 3`,
		`INSERT INTO shop.authors (name, links) VALUES (E'two\nlines\t\\.', '{"a": [1]}'), ('Zoë', NULL)`,
		`INSERT INTO "Books" (author, sold, cover) SELECT 1 + i % 2, i * 37 % 101, int4send(i) FROM generate_series(1, 200) i`,
		`UPDATE "Books" SET binding = 'cloth' WHERE sold > 90`, `DELETE FROM "Books" WHERE sold < 10`)
	w.sameAfterRestore(t)

	// The other way round is how an existing database moves in.
	moved := newTwin(t)
	moved.samePsql(t, "", stopOnError+pgDump(t, w.plainURL))
	moved.same(t, `INSERT INTO "Books" (author, sold) VALUES (1, 500) RETURNING *`)
	moved.noFallback(t)
	moved.same(t, "SELECT * FROM best ORDER BY sold DESC, id")
}

func TestChinook(t *testing.T) {
	file := must(os.Open(filepath.Join(dataDir(t), "chinook.sql.gz")))(t)
	defer func() { _ = file.Close() }()
	script := must(io.ReadAll(must(gzip.NewReader(file))(t)))(t)
	w := newTwin(t)
	w.samePsql(t, "", stopOnError+string(script))

	for _, address := range []*string{&w.blindURL, &w.plainURL} {
		u := must(url.Parse(*address))(t)
		u.Path = "chinook" // the script made it
		*address = u.String()
	}
	w = w.another(t)
	w.sameAfterRestore(t)
	w.sameError(t, "DELETE FROM artist WHERE artist_id = 1", "INSERT INTO album VALUES (9999, 'Orphan', 9999)")
	w.noFallback(t)
	w.same(t, "SELECT * FROM invoice WHERE billing_country = 'USA' ORDER BY total DESC, invoice_id LIMIT 10",
		`SELECT t.name, a.title FROM track t JOIN album a USING (album_id) ORDER BY t.milliseconds DESC, t.track_id LIMIT 10`)
}
