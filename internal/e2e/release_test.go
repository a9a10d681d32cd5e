package e2e

import (
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

const format2 = "../../testdata/format2/"

func format2Dump(t *testing.T) string { return unzipped(t, format2+"storage.sql.gz") }

func unzipped(t *testing.T, path string) string {
	file := must(os.Open(path))(t)
	defer func() { _ = file.Close() }()
	return string(must(io.ReadAll(must(gzip.NewReader(file))(t)))(t))
}

// format2English is the OID of the configuration english where that data was written.
const format2English = 13164

// hasFormat2sPostgreSQL reports whether the usual PostgreSQL has the same OIDs. The old release did not store them.
func hasFormat2sPostgreSQL(t *testing.T) (same bool) {
	check(t, connect(t, plainURL).QueryRow(ctx, "SELECT 'english'::regconfig::oid = $1", format2English).Scan(&same))
	return same
}

func needFormat2sPostgreSQL(t *testing.T) {
	if !hasFormat2sPostgreSQL(t) {
		t.Skip("the installed PostgreSQL numbers its text search configurations unlike the one that wrote testdata/format2")
	}
}

// The old release could not start from this log.
func TestFormat2Opens(t *testing.T) {
	plain := newDatabase(t, plainURL, "format2")
	second := filepath.Join(pgDir, "psql") + " -X " + plain
	psql(t, format2, plain, stopOnError+"\\set encrypted off\n\\set second '"+second+"'\n\\i tables.sql")
	verify := func(t *testing.T, s *site) {
		w := (&twin{blindURL: s.URL, plainURL: plain}).another(t)
		if !hasFormat2sPostgreSQL(t) {
			w.same(t, "UPDATE docs SET language = NULL")
		}
		sameLines(t, contents(t, w.blindURL), strings.Replace(contents(t, plain), "USING btree (cost)", "USING sectopk (cost)", 1))
		w.samePsql(t, "", stopOnError+innards)
		w.sameError(t, "BEGIN; INSERT INTO visits (id, name) VALUES (99, 'patient 3')")
		w.same(t, "ROLLBACK")
		w.same(t, "SELECT pg_has_role('every_old', 'pg_read_all_stats', 'USAGE')")
		check(t, logIn(as(t, s.URL, "every_old", "old")))
		w.noFallback(t)
		w.same(t, "TABLE dearest", "SET blindrank.method = threshold", "SELECT n FROM listed ORDER BY n DESC LIMIT 3",
			"SET blindrank.method = batch", "SELECT * FROM visits ORDER BY cost DESC LIMIT 1")
		if strings.Contains(s.log(), "could not be restored") {
			t.Error("something was not restored")
		}
	}

	s := restore(t, format2Dump(t), format2+"proxy.key")
	verify(t, s)
	if records, format := s.count(t, "blindrank.catalog"), s.count(t, "blindrank.format WHERE version = 3"); records > 2 || format != 1 {
		t.Errorf("storage has %d records, and %d rows of format 3", records, format)
	}
	s.crash(t)
	verify(t, s)

	// putBackLog gives storage the old log again, after the records that it has.
	putBackLog := func(t *testing.T) {
		_, rest, _ := strings.Cut(format2Dump(t), "COPY blindrank.catalog (serial, id, sealed) FROM stdin;\n")
		rows, _, _ := strings.Cut(rest, "\\.\n")
		psql(t, "", s.StorageURL, stopOnError+"CREATE TEMP TABLE old (LIKE blindrank.catalog);\nCOPY old FROM stdin;\n"+rows+
			"\\.\nINSERT INTO blindrank.catalog (id, sealed) SELECT id, sealed FROM old ORDER BY serial")
	}
	proxy := s.first("proxy")
	t.Run("the old log cannot come back among the state", func(t *testing.T) {
		proxy.Stop()
		putBackLog(t)
		proxy.Process = must(proxy.launch())(t)
		<-proxy.Exited()
		if !strings.Contains(s.log(), sqlerr.DataCorrupted) {
			t.Error("the proxy did not report it")
		}
	})

	t.Run("a rotation converts the old log", func(t *testing.T) {
		execute(t, connect(t, s.StorageURL), "DELETE FROM blindrank.catalog")
		putBackLog(t)
		must(blindrank("rotate", "--keys", filepath.Join(s.dir, "proxy.key"), "--engine", s.first("engine").address))(t)
	})
	for _, party := range []string{"cryptod", "engine", "proxy"} {
		s.first(party).Stop()
		s.first(party).start(t)
	}
	verify(t, s)
	w := (&twin{blindURL: s.URL, plainURL: plain}).another(t)
	w.same(t, "INSERT INTO visits (name) VALUES ('new') RETURNING id", "SELECT nextval('invoice')", "INSERT INTO docs DEFAULT VALUES RETURNING id")
	if tables := s.count(t, `pg_tables WHERE tablename ~ '^rows_'`); fmt.Sprint(tables) != strings.Trim(simple(w.plain,
		"SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").Rows[0], `"`) {
		t.Errorf("storage has %d tables", tables)
	}
}

// slowRegrouping stops each step midway, until the gate has a row and a moment longer.
const slowRegrouping = `
CREATE TABLE public.gate ();
CREATE FUNCTION public.dawdle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
	WHILE NOT EXISTS (SELECT FROM public.gate) LOOP PERFORM pg_sleep(0.02); END LOOP;
	PERFORM pg_sleep(0.1);
	RETURN NULL;
END $$;
SELECT format('CREATE TRIGGER dawdle AFTER DELETE ON blindrank.%I EXECUTE FUNCTION public.dawdle()', tablename)
FROM pg_catalog.pg_tables WHERE tablename ~ '^rows_' \gexec
`

func TestOldTablesAreRegroupedUnderWrites(t *testing.T) {
	for _, format := range []string{"format1", "format2"} {
		t.Run(format, func(t *testing.T) {
			dir := "../../testdata/" + format + "/"
			plain := newDatabase(t, plainURL, "regrouped_"+format)
			visits, _, _ := strings.Cut(string(must(os.ReadFile(dir+"tables.sql"))(t)), "CREATE TABLE listed")
			psql(t, dir, plain, stopOnError+"\\set encrypted off\n\\set second true\n"+visits)
			s := restore(t, unzipped(t, dir+"storage.sql.gz")+slowRegrouping, dir+"proxy.key")
			w := (&twin{blindURL: s.URL, plainURL: plain}).another(t)

			storage := connect(t, s.StorageURL)
			w.same(t, "TABLE visits", "SELECT * FROM visits WHERE name = 'patient 9'")
			if s.count(t, "blindrank.ungrouped") == 0 {
				t.Fatal("no table is left to be regrouped")
			}
			execute(t, storage, "INSERT INTO public.gate DEFAULT VALUES")
			for i, after := 0, 0; after < 5; i++ {
				w.same(t, fmt.Sprintf("UPDATE visits SET cost = %d WHERE id = %d", i, 1+i%12),
					fmt.Sprintf("INSERT INTO visits (id, name) VALUES (%d, 'visit %[1]d')", 1000+i), fmt.Sprintf("DELETE FROM visits WHERE id = %d", 1000+i/2))
				if s.count(t, "blindrank.ungrouped") == 0 {
					after++
				}
				if i > 2000 {
					t.Fatal("the tables have not been regrouped")
				}
			}
			w.same(t, "TABLE visits", "VACUUM visits", "TABLE visits", "SELECT * FROM visits WHERE name = 'patient 9'")
			names, _ := storage.Query(ctx, `SELECT 'blindrank.' || tablename FROM pg_tables WHERE tablename ~ '^rows_'`)
			for _, rows := range must(pgx.CollectRows(names, pgx.RowTo[string]))(t) {
				if old := s.count(t, rows+" WHERE size IS NULL"); old > 0 {
					t.Errorf("%s has %d rows in no block", rows, old)
				}
			}
		})
	}
}
