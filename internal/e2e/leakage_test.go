package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/sqlerr"
)

// view is what each server sees of some statements.
func (d *tapped) view(t *testing.T, w *twin, statements ...string) (frames [2][2][]string) {
	t.Helper()
	d.engine.take()
	d.cryptod.take()
	w.same(t, statements...)
	frames[0], _ = d.engine.take()
	frames[1], _ = d.cryptod.take()
	return frames
}

func TestServersSeeOnlyShapes(t *testing.T) {
	t.Parallel()
	d := newTapped(t, "--no-pool") // or the pauses between statements would move the OTs' frames
	w := d.twin(t)
	execute(t, w.blind, "SET blindrank.client_budget = 0") // so that the servers sieve and join
	w.same(t, numbers, topNumbers)                         // opens the links
	w.noFallback(t)

	t.Run("tables of one shape and range give the same messages", func(t *testing.T) {
		var views [][2][2][]string
		for i, values := range []string{
			"i % 1000, i * 7 % 1000, 'short'",                                 // spread out
			"999 * (i = 1)::int, 999 * (i > 1)::int, 'other'",                 // nearly all tied
			"CASE WHEN i < 3 THEN 999 * (i - 1) END, 999 - i % 1000, 'third'", // nearly all NULL
		} {
			view := d.view(t, w,
				fmt.Sprintf("CREATE TABLE t%d (id integer PRIMARY KEY, a integer, b integer, note text)", i),
				fmt.Sprintf("INSERT INTO t%d SELECT i, %s FROM generate_series(1, 3000) i", i, values),
				fmt.Sprintf("SELECT 2 * a - b FROM t%d ORDER BY 2 * a - b DESC LIMIT %d", i, 1+5*i),
				fmt.Sprintf("SELECT * FROM t%d ORDER BY a, b DESC, id LIMIT 20", i))
			views = append(views, view)
			if len(view[1][0]) < 20 || !reflect.DeepEqual(view, views[0]) {
				t.Errorf("table %d gave the engine %v, and table 0 gave it %v; cryptod got %d and %d frames",
					i, view[0], views[0][0], len(view[1][0]), len(views[0][1][0]))
			}
		}
	})

	t.Run("a filter's constants change no message", func(t *testing.T) {
		var views [][2][2][]string
		for _, filter := range []string{
			"a >= 500 AND (note = 'short' OR b IN (7, 14))",       // many rows pass
			"a < -5 AND (note = 'absent' OR b IN (1, 2))",         // none does
			"a <= 99999 AND (note <> NULL OR b IN (NULL, 70000))", // out of range, and NULL
		} {
			view := d.view(t, w, "SELECT * FROM t0 WHERE "+filter+" ORDER BY b, id LIMIT 5", "SELECT count(*) FROM t0 WHERE "+filter)
			views = append(views, view)
			if !reflect.DeepEqual(view, views[0]) {
				t.Errorf("%s gave the engine %v, not %v; cryptod got %d and %d frames", filter, view[0], views[0][0], len(view[1][0]), len(views[0][1][0]))
			}
		}
	})

	t.Run("a row lock changes no message", func(t *testing.T) {
		const first = "SELECT * FROM t0 ORDER BY b, id LIMIT 1"
		plain := d.view(t, w, "BEGIN", first, "COMMIT")
		if locking := d.view(t, w, "BEGIN", first+" FOR UPDATE SKIP LOCKED", "COMMIT"); !reflect.DeepEqual(locking, plain) {
			t.Errorf("the engine got %v, not %v", locking[0], plain[0])
		}
	})

	t.Run("joins of one size give the same messages, but for the shuffles", func(t *testing.T) {
		const trials = 10
		var mean, variance [2]float64
		var toEngine [2][2][]string
		for i, keys := range [][2]string{
			{"i", "i"}, // 36 keys, once each
			{"CASE WHEN i <= 6 THEN 1 ELSE 36 END", "CASE WHEN i <= 6 THEN 1 ELSE 35 END"}, // one key, six times each
		} {
			w.same(t, fmt.Sprintf(`DROP TABLE IF EXISTS l, r; CREATE TABLE l (k integer, v integer); CREATE TABLE r (k integer);
				INSERT INTO l SELECT %s, i FROM generate_series(1, 36) i; INSERT INTO r SELECT %s FROM generate_series(1, 36) i`, keys[0], keys[1]))
			for range trials {
				view := d.view(t, w, "SELECT v FROM l JOIN r USING (k) ORDER BY v LIMIT 5")
				frames := float64(len(view[1][0]))
				toEngine[i], mean[i], variance[i] = view[0], mean[i]+frames/trials, variance[i]+frames*frames/trials
			}
			variance[i] -= mean[i] * mean[i]
		}
		if !reflect.DeepEqual(toEngine[0], toEngine[1]) {
			t.Errorf("the proxy and the engine exchanged %v, and then %v", toEngine[0], toEngine[1])
		}
		// The means differ by six standard errors about once in 100,000 runs.
		if math.Abs(mean[0]-mean[1]) > 6*math.Sqrt((variance[0]+variance[1])/(trials-1)) {
			t.Errorf("cryptod got %.0f frames on average, with variances %.0f", mean, variance)
		}
	})

	t.Run("no name or value reaches a server or a log", func(t *testing.T) {
		d.engine.take()
		execute(t, w.blind, "CREATE ROLE plantedrole LOGIN PASSWORD 'plantedpassword'")
		for password, right := range map[string]bool{"plantedpassword": true, "plantedmistake": false} {
			if err := logIn(as(t, d.URL, "plantedrole", password)); (err == nil) != right {
				t.Fatalf("logging in with %s: %v", password, err)
			}
		}
		w.same(t, "CREATE SCHEMA plantedschema", "CREATE TYPE plantedtype AS ENUM ('plantedlabel')",
			"CREATE TABLE plantedschema.plantedranked (plantedid serial PRIMARY KEY, plantedenum plantedtype CHECK (plantedenum <> NULL), plantedscore bigint)",
			"INSERT INTO plantedschema.plantedranked SELECT i, 'plantedlabel', 7311468254730918123 + i % 3 FROM generate_series(1, 4000) i",
			"COMMENT ON TABLE plantedschema.plantedranked IS 'plantedcomment'", "VACUUM plantedschema.plantedranked", "SET blindrank.method = threshold",
			"SELECT * FROM plantedschema.plantedranked WHERE plantedenum = 'plantedlabel' ORDER BY plantedid DESC LIMIT 3", "RESET blindrank.method",
			"UPDATE plantedschema.plantedranked SET plantedscore = 7311468254730918123 WHERE plantedid = 7")
		w.same(t, "CREATE TABLE plantedtable (plantedkey text PRIMARY KEY, plantedcolumn bigint DEFAULT 7311468254730918123)",
			"INSERT INTO plantedtable VALUES ('plantedvalue', DEFAULT), ('plantedother', 7311468254730918124)",
			"SELECT * FROM plantedtable WHERE plantedkey = 'plantedvalue' OR plantedcolumn = 7311468254730918123 ORDER BY plantedcolumn LIMIT 1",
			"VACUUM ANALYZE plantedtable")
		w.sameError(t, "INSERT INTO plantedtable VALUES ('plantedvalue')", "SELECT 'plantederror'::integer")
		d.members["cryptod"][0].kill(t) // failures are what daemons log most
		wantState(t, fails(w.blind, "SELECT * FROM t0 ORDER BY a LIMIT 1"), sqlerr.ConnectionFailure)
		d.members["cryptod"][0].start(t)
		_, toEngine := d.engine.take()
		_, toCryptod := d.cryptod.take()
		dump := must(exec.Command(filepath.Join(pgDir, "pg_dump"), d.StorageURL).Output())(t)
		if !bytes.Contains(dump, []byte("COPY blindrank.rows_")) {
			t.Fatal("the dump has no rows")
		}
		keys := keytest.Load(t, d.dir).Proxy
		secrets := [][]byte{keys.Root[:], keys.Mask[:], keys.Token[:], []byte(d.password(t)), []byte("planted"), []byte("7311468254730918123"),
			binary.BigEndian.AppendUint64(nil, 7311468254730918123), binary.LittleEndian.AppendUint64(nil, 7311468254730918123)}
		for place, content := range map[string][]byte{
			"storage": dump, "storage's files": d.storageFiles(t), "the engine's link": toEngine, "cryptod's link": toCryptod,
			"the logs": []byte(d.log()), "the metrics": []byte(d.metrics(t)),
		} {
			for _, secret := range secrets {
				if bytes.Contains(content, secret) || bytes.Contains(content, hex.AppendEncode(nil, secret)) ||
					bytes.Contains(content, base64.RawStdEncoding.AppendEncode(nil, secret[:len(secret)/3*3])) {
					t.Errorf("%q is in %s", secret, place)
				}
			}
		}
	})

	t.Run("an altered row is reported", func(t *testing.T) {
		storage := connect(t, d.StorageURL)
		var rows string
		check(t, storage.QueryRow(ctx, `SELECT 'blindrank.rows_' || replace(table_id::text, '-', '')
			FROM blindrank.runs WHERE size = 2`).Scan(&rows))
		execute(t, storage, "UPDATE "+rows+" SET sealed = substr(sealed, 1, size) || substr(sealed, 1, size)")
		const first = "SELECT * FROM plantedtable ORDER BY plantedcolumn LIMIT 1"
		w.refused(t, sqlerr.DataCorrupted, "SET LOCAL blindrank.fetch = direct;"+first)
		d.members["engine"][0].kill(t) // its cache has the rows as they were
		d.members["engine"][0].start(t)
		w.refused(t, sqlerr.DataCorrupted, first)
		w.same(t, "DROP TABLE plantedtable")
		wantState(t, fails(storage, "TABLE "+rows), "42P01")
	})
}

func TestServersLinkNothingThatOpensARow(t *testing.T) {
	for program, opens := range map[string]bool{"proxy": true, "engine": false, "cryptod": false} {
		symbols := string(must(exec.Command("go", "tool", "nm", filepath.Join(binDir, "blindrank-"+program)).Output())(t))
		if got := strings.Contains(symbols, "blindrank/internal/trusted/seal."); got != opens {
			t.Errorf("%s links package seal: %v", program, got)
		}
	}
}
