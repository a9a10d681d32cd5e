package e2e

import (
	"fmt"
	"reflect"
	"testing"
)

// TestOnePlaneReadsOnlyItsFlights bounds what a dependent read costs. The times follow from its round trips.
func TestOnePlaneReadsOnlyItsFlights(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, `CREATE TABLE planes (tailnum text PRIMARY KEY, seats integer); CREATE TABLE flights (tailnum text, distance integer);
		INSERT INTO planes SELECT 'N' || i, i FROM generate_series(0, 799) i;
		INSERT INTO flights SELECT 'N' || i % 800, i % 997 FROM generate_series(1, 20000) i;
		CREATE INDEX ON flights (tailnum)`, "VACUUM flights")
	w.noFallback(t)
	const lateral = "SELECT * FROM planes p, LATERAL (SELECT sum(distance) FROM flights f WHERE f.tailnum = p.tailnum) s WHERE p.tailnum = 'N%d'"
	w.same(t, fmt.Sprintf(lateral, 1))
	got := w.plan(t, fmt.Sprintf(lateral, 2))
	t.Logf("%+v", got)
	if got.Method != "index" || got.ClientRounds > 4 || got.ClientBytes > 150_000 {
		t.Errorf("got %+v", got)
	}
}

func TestServersLearnNoKeyOfADependentRead(t *testing.T) {
	t.Parallel()
	d := newTapped(t, "--no-pool") // or the pauses between statements would move the OTs' frames
	w := d.twin(t)
	w.same(t, fmt.Sprintf(library, 300), "SET blindrank.client_budget = 0")
	w.noFallback(t)
	const sql = "SELECT a.id, b.id FROM authors a LEFT JOIN books b ON b.author = a.id WHERE a.fame = %d AND a.id > %d"
	w.same(t, fmt.Sprintf(sql, 1, 0)) // opens the links, and fills the caches
	want := d.view(t, w, fmt.Sprintf(sql, 7, 0))
	// Other authors, one with no book, and none at all.
	for _, constants := range [][2]int{{14, 0}, {7, 45}, {99, 0}} {
		got := d.view(t, w, fmt.Sprintf(sql, constants[0], constants[1]))
		if len(got[1][0]) == 0 || !reflect.DeepEqual(got, want) {
			t.Errorf("%v gave the servers %v, not %v", constants, got, want)
		}
	}
}
