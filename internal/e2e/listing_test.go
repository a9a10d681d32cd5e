package e2e

import (
	"fmt"
	"strings"
	"testing"

	"blindrank/internal/protocol/enginewire"
)

func TestAnUnwrittenTableIsNotListed(t *testing.T) {
	t.Parallel()
	d := newTapped(t)
	w := d.twin(t)
	other := w.another(t)
	w.same(t, "CREATE TABLE score (id integer PRIMARY KEY, n integer); INSERT INTO score SELECT i, i * 7 % 50 FROM generate_series(1, 50) i")
	w.noFallback(t)
	const top = "SELECT * FROM score ORDER BY n DESC, id LIMIT 3"
	wantListings := func(want int, why string) {
		t.Helper()
		d.engine.take()
		w.same(t, top)
		frames, _ := d.engine.take()
		if got := strings.Count(" "+strings.Join(frames[0], " "), fmt.Sprintf(" %d:", enginewire.KindListRuns)); got != want {
			t.Errorf("%s the runs were listed %d times: %v", why, got, frames[0])
		}
	}
	wantListings(1, "at first")
	wantListings(0, "with no write since")

	other.same(t, "BEGIN", "UPDATE score SET n = 99 WHERE id = 1")
	wantListings(0, "beside an open write")
	other.same(t, "COMMIT")
	wantListings(1, "after its commit")

	w.same(t, "BEGIN")
	wantListings(0, "under READ COMMITTED")
	w.same(t, "SAVEPOINT s", "DELETE FROM score WHERE id = 1")
	wantListings(1, "after its own write")
	w.same(t, "ROLLBACK TO s")
	wantListings(1, "after undoing that")
	w.same(t, "ROLLBACK")
	wantListings(0, "after a rollback")

	w.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ", top)
	other.same(t, "INSERT INTO score VALUES (51, 100)", top)
	wantListings(1, "in an older snapshot")
	w.same(t, "COMMIT")
	wantListings(0, "after that snapshot")

	other.same(t, "VACUUM score")
	w.same(t, top)
	other.same(t, "ALTER TABLE score ADD note text", "TRUNCATE score", "INSERT INTO score VALUES (1, 1, 'new')")
	wantListings(1, "after DDL")
}
