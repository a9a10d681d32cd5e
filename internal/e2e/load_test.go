package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/tools/load"
)

func runLoad(args ...string) (string, error) {
	output, err := exec.Command(filepath.Join(binDir, "blindrank"), append([]string{"load"}, args...)...).CombinedOutput()
	return string(output), err
}

func mustLoad(t *testing.T, args ...string) {
	t.Helper()
	if output, err := runLoad(args...); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

func saveCSV(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sample.csv")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// wantTexts checks the answer to a query of one text column.
func wantTexts(t *testing.T, conn *pgx.Conn, sql string, want ...string) {
	t.Helper()
	got := must(pgx.CollectRows(must(conn.Query(ctx, sql))(t), pgx.RowTo[string]))(t)
	if !slices.Equal(got, want) {
		t.Fatalf("%s\n got: %q\nwant: %q", sql, got, want)
	}
}

func TestLoadSpreadsheets(t *testing.T) {
	w := newTwin(t)
	const sales = "../../testdata/csv/sales-2024.csv"
	if output, err := runLoad(sales, "--url", w.blindURL); err == nil || !strings.Contains(output, "line 4") || !strings.Contains(output, "--encoding") {
		t.Fatalf("a code page was guessed: %v\n%s", err, output)
	}
	mustLoad(t, sales, "--url", w.blindURL, "--encoding", "windows-1252")
	mustLoad(t, "../../testdata/csv/readings.txt", "--url", w.blindURL)
	mustLoad(t, saveCSV(t, "at\n2024-07-01 12:00\n"), "--url", w.blindURL, "--time-zone", "Europe/Paris")
	execute(t, w.blind, "SET timezone = 'UTC'")
	w.noFallback(t)
	wantTexts(t, w.blind, "SELECT concat_ws('|', filiale, plz, umsatz, tag, geöffnet) FROM sales_2024 ORDER BY umsatz DESC NULLS LAST LIMIT 9",
		"München|80331|12000|2024-03-15|t", "Köln|50667|1234.50|2024-03-01|t", "Dresden; Süd|01067|987.25|2024-03-02|f", "Gießen|35390")
	wantTexts(t, w.blind, "SELECT concat_ws('|', sensor, taken, count) FROM readings ORDER BY taken LIMIT 9",
		"北|2024-03-09 23:30:00+00|5000000000", "two\nlines \\N|2024-03-10 01:00:00+00|-3")
	wantTexts(t, w.blind, "SELECT max(at)::text FROM sample", "2024-07-01 10:00:00+00")
}

// pipeIn loads standard input into a table.
func (w *twin) pipeIn(content, table string, args ...string) (string, error) {
	command := exec.Command(filepath.Join(binDir, "blindrank"), append([]string{"load", "-", "--url", w.blindURL, "--table", table}, args...)...)
	command.Stdin = strings.NewReader(content)
	output, err := command.CombinedOutput()
	return string(output), err
}

func TestLoadAppends(t *testing.T) {
	w := newTwin(t)
	loads := func(content, table, says string, args ...string) {
		t.Helper()
		if output, err := w.pipeIn(content, table, args...); err != nil || !strings.Contains(output, says) {
			t.Fatalf("%q: %v, and no %q in\n%s", content, err, says, output)
		}
	}
	stops := func(content, table, says string, args ...string) {
		t.Helper()
		if output, err := w.pipeIn(content, table, args...); err == nil || !strings.Contains(output, says) {
			t.Fatalf("%q: %v, and no %q in\n%s", content, err, says, output)
		}
	}
	// The second file alone would leave its date and its amount in doubt.
	loads("Paid On;Net;Tax;Zip\n20/03/2025;4.100,75;19%;01067\n", "bills", "percentages")
	const april = "zip;NET;paid on\n80331;3.250;02/04/2025\n"
	stops("net\n1\n", "bills", "--append")
	stops(april, "april", "no table", "--append")
	loads(april, "bills", "first file had --decimal comma", "--append", "--dry-run")
	loads(april, "bills", "no column for tax", "--append")
	stops("net,zip\n3.250,1\n", "bills", "--decimal point", "--append")
	stops("tax\n0.19\n", "bills", "is not in %", "--append")
	stops("net;vat\n1;2\n", "bills", `"vat" is not a column`, "--append")
	stops("net;Net\n1;2\n", "bills", "a second time", "--append")
	stops("net\n1\nmuch\n", "bills", `line 3: "much" does not fit column net`, "--append")
	stops("2025-05-01;7\n", "bills", "give the file a header", "--append", "--no-header")
	loads("5/31/2025;0.5;7 %;007\n", "bills", "COPY 1", "--append", "--no-header")
	wantTexts(t, w.blind, "SELECT b::text FROM bills b ORDER BY paid_on", "(2025-03-20,4100.75,19,01067)", "(2025-04-02,3250,,80331)", "(2025-05-31,0.5,7,007)")

	execute(t, w.blind, `CREATE DOMAIN few AS smallint; CREATE TABLE own (id serial PRIMARY KEY, "Full Name" varchar(9) UNIQUE, n few, ok boolean,
		"2024" date, tags integer[], twice integer GENERATED ALWAYS AS (2 * n) STORED)`)
	const rows = "full_name;n;ok;2024;tags;twice\nNA;1.200;Y;20240131;{1,2};0\n\"\";7;0;NA;\"\";0\n"
	loads(rows, "own", "since the column is of type integer", "--append")
	stops(rows, "own", "already exists", "--append")
	loads("n\n12.0\n", "own", "COPY 1", "--append")
	wantTexts(t, w.blind, `SELECT ("Full Name", n, ok, "2024", tags, twice)::text FROM own ORDER BY id`,
		`(NA,1200,t,2024-01-31,"{1,2}",2400)`, `("",7,f,,,14)`, "(,12,,,,24)")
}

func TestLoadQuotesNames(t *testing.T) {
	const name = `a"; DROP TABLE b; --`
	path := saveCSV(t, `select,"x"" text); --"`+"\n1,it's\n")
	mustLoad(t, path, "--dir", shared.dir, "--table", name, "--keep-names")
	conn := connect(t, shared.URL)
	table := pgx.Identifier{name}.Sanitize()
	defer execute(t, conn, "DROP TABLE "+table)
	if output, err := runLoad(path, "--dir", shared.dir, "--table", name); err == nil || !strings.Contains(output, "--table") {
		t.Fatalf("loaded over a table: %v\n%s", err, output)
	}
	wantTexts(t, conn, `SELECT "select" || "x"" text); --" FROM `+table, "1it's")
}

func TestFailedLoadLeavesNothing(t *testing.T) {
	w := newTwin(t)
	rows := "n\n" + strings.Repeat("1\n", 100_000)
	path := saveCSV(t, rows+"2\n")
	table := must(load.Survey(ctx, path, load.Options{}))(t)
	check(t, os.WriteFile(path, []byte(rows+"two\n"), 0o600))
	if err := table.Store(ctx, w.blindURL); err == nil || !strings.Contains(err.Error(), "the file changed") {
		t.Fatalf("got %v", err)
	}
	wantState(t, fails(w.blind, "TABLE sample"), "42P01")
}

// TestLoadRealTable compares the loader's reading of a file with COPY's.
func TestLoadRealTable(t *testing.T) {
	w := newTwin(t)
	mustLoad(t, filepath.Join(dataDir(t), "planes.csv.gz"), "--url", w.blindURL)
	psql(t, dataDir(t), w.plainURL, `\i planes.sql`)
	w.same(t, "SELECT p::text FROM planes p")
}
