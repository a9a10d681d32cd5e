package e2e

import (
	"fmt"
	"slices"
	"testing"
)

// A transcript has, by who receives them, the bytes of each run of a query.
type transcript map[string][][]byte

// record runs two queries by turns. A fresh random bit is the same in all of one's runs,
// and the opposite in all of the other's, about once in 2³¹ tries.
func (d *tapped) record(t *testing.T, w *twin, pair [2]string) (both [2]transcript) {
	const runs = 16
	for side, sql := range pair {
		w.same(t, sql, sql) // this opens links, and fills caches
		both[side] = transcript{}
	}
	for run := range 2 * runs {
		d.engine.take()
		d.cryptod.take()
		d.statements.take()
		execute(t, w.blind, pair[run%2])
		engine, cryptod := d.engine.takeStreams(), d.cryptod.takeStreams()
		for receiver, stream := range map[string][]byte{
			"the engine, from the proxy": engine[0], "cryptod": cryptod[0], "the engine, from cryptod": cryptod[1],
			"storage": d.statements.takeStreams()[0],
		} {
			both[run%2][receiver] = append(both[run%2][receiver], stream)
		}
	}
	return both
}

// tellApart returns how a receiver could tell two queries apart, or "". It could by the
// amount that it gets, or by a byte that is fixed in one query and never so in the other.
func tellApart(a, b [][]byte) string {
	for _, run := range slices.Concat(a, b) {
		if len(run) != len(a[0]) {
			return fmt.Sprintf("it gets %d bytes, or %d", len(a[0]), len(run))
		}
	}
	for at := range a[0] {
		for _, sides := range [][2][][]byte{{a, b}, {b, a}} {
			value := sides[0][0][at]
			fixed := !slices.ContainsFunc(sides[0], func(run []byte) bool { return run[at] != value })
			if fixed && !slices.ContainsFunc(sides[1], func(run []byte) bool { return run[at] == value }) {
				return fmt.Sprintf("byte %d of %d", at, len(a[0]))
			}
		}
	}
	return ""
}

func TestNeitherServerLearnsWhichRowsWin(t *testing.T) {
	t.Parallel()
	d := newTapped(t, "--no-pool") // or the pauses between statements would move the OTs' frames
	w := d.twin(t)
	w.same(t, `CREATE TABLE staff (id integer PRIMARY KEY, pay integer, office integer NOT NULL, role text);
		INSERT INTO staff SELECT i, i * 7919 % 5003, i % 300, 'role ' || i % 7 FROM generate_series(1, 2500) i;
		CREATE TABLE offices (office integer PRIMARY KEY, bonus integer NOT NULL);
		INSERT INTO offices SELECT i, i % 11 FROM generate_series(0, 299) i`, "VACUUM staff")
	w.noFallback(t)

	const sieved, sampled, listed = "blindrank.client_budget = '2kB'", "blindrank.client_budget = '1MB'", "blindrank.method = threshold"
	const top = "SELECT * FROM staff WHERE %s ORDER BY pay DESC, id LIMIT 10"
	const joined = "SELECT id FROM staff JOIN offices USING (office) WHERE %s ORDER BY pay + bonus DESC, id LIMIT 10"
	where := func(query, a, b string) [2]string { return [2]string{fmt.Sprintf(query, a), fmt.Sprintf(query, b)} }
	for _, c := range []struct {
		name, setting string
		pair          [2]string
	}{
		{"other constants", sieved, where(top, "role = 'role 1'", "role = 'role 2'")},
		{"other pages", sieved, where(top, "pay < 9999", "pay < 2000")},
		{"no row passing", sieved, where(top, "pay > 100", "pay > 9999")},
		{"the sample alone", sampled, where(top, "pay > 100", "pay < 100")},
		{"sorted lists", listed, sameLevel(t, w)},
		{"a join", sampled, where(joined, "role = 'role 1'", "role = 'role 2'")},
	} {
		t.Run(c.name, func(t *testing.T) {
			execute(t, w.blind, "RESET blindrank.fetch; RESET blindrank.method; RESET blindrank.client_budget; SET "+c.setting)
			private := d.record(t, w, c.pair)
			for receiver, runs := range private[0] {
				if how := tellApart(runs, private[1][receiver]); how != "" || len(runs[0]) == 0 {
					t.Errorf("%s can tell the queries apart, or got nothing: %s", receiver, how)
				}
			}
			execute(t, w.blind, "SET blindrank.fetch = direct")
			direct := d.record(t, w, c.pair)
			for _, receiver := range []string{"the engine, from the proxy", "storage"} {
				if tellApart(direct[0][receiver], direct[1][receiver]) == "" {
					t.Errorf("%s cannot tell direct fetches apart, so this test is blind", receiver)
				}
			}
		})
	}
}

// sameLevel returns two rankings that have other winners, but halt at one level, which a server may learn.
func sameLevel(t *testing.T, w *twin) [2]string {
	execute(t, w.blind, "SET blindrank.method = threshold")
	byDepth := map[int64]string{}
	for role := range 7 {
		sql := fmt.Sprintf("SELECT * FROM staff WHERE role <> 'role %d' ORDER BY pay DESC, id LIMIT 10", role)
		plan := w.plan(t, sql)
		if earlier := byDepth[plan.HaltingDepth]; earlier != "" && plan.Method == "threshold" {
			return [2]string{earlier, sql}
		}
		byDepth[plan.HaltingDepth] = sql
	}
	t.Fatal("no two rankings halt at one level")
	return [2]string{}
}
