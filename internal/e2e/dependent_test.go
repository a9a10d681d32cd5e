package e2e

import (
	"fmt"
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
