package e2e

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"testing"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/rowlock"
)

var updated = flag.Int("updated", 0, "how many rows TestUpdatingEveryRowTakesBoundedMemory updates; 0 skips it")

// many is more rows than a statement keeps in memory, or locks one by one.
const many = rowlock.MaxSingle + 500

func TestWritesOfManyRows(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, fmt.Sprintf(`CREATE TABLE big (id integer PRIMARY KEY, n integer);
		CREATE TABLE part (id integer PRIMARY KEY, big integer REFERENCES big ON DELETE CASCADE ON UPDATE CASCADE);
		INSERT INTO big SELECT i, 0 FROM generate_series(1, %d) i;
		INSERT INTO part VALUES (1, 1), (2, 30000), (3, 66000)`, many))
	w.tell(t, `
		r: BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT n FROM big WHERE id = 1
		a: BEGIN; UPDATE big SET n = id WHERE id > 1 RETURNING id
		b: UPDATE big SET n = -1 WHERE id = 1
		b: INSERT INTO part VALUES (4, 2)
		b: SELECT id FROM big WHERE id IN (1, 2) FOR UPDATE SKIP LOCKED
		b& UPDATE big SET n = n + 1 WHERE id = 40000 RETURNING n
		a: COMMIT
		b<
		r: UPDATE big SET n = 0 WHERE id = 2
		r: ROLLBACK
		a: DELETE FROM big WHERE id > 2 AND id <> 30000
		a: SELECT * FROM big LEFT JOIN part ON big = big.id ORDER BY 1`)
	wantState(t, fails(w.blind, "INSERT INTO part VALUES (5, 3)"), sqlerr.ForeignKeyViolation)
	w.same(t, "INSERT INTO big VALUES (3, 3)")
}

// peakMemory returns the most that a process has had resident, in megabytes.
func peakMemory(t *testing.T, pid int) int {
	status := must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))(t)
	return must(strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status)[1])))(t) / 1000
}

func TestUpdatingEveryRowTakesBoundedMemory(t *testing.T) {
	if *updated == 0 {
		t.Skip("it needs -updated")
	}
	d := newDeployment(t)
	conn, rows := connect(t, d.URL), *updated
	execute(t, conn, "CREATE TABLE big (id integer PRIMARY KEY, n integer, note text)")
	execute(t, conn, fmt.Sprintf("INSERT INTO big SELECT i, 0, 'row ' || i FROM generate_series(1, %d) i", rows))
	t.Logf("after loading %d rows the proxy's peak is %d MB", rows, peakMemory(t, d.PIDs["proxy"]))

	result := conn.PgConn().ExecParams(ctx, "UPDATE big SET n = n + 1 RETURNING *", nil, nil, nil, nil)
	returned := 0
	for result.NextRow() {
		returned++
	}
	must(result.Close())(t)
	var sum int
	check(t, conn.QueryRow(ctx, "SELECT sum(n) FROM big").Scan(&sum))
	peak := peakMemory(t, d.PIDs["proxy"])
	t.Logf("after updating and adding up all of them it is %d MB", peak)
	if returned != rows || sum != rows || peak >= 1000 {
		t.Errorf("%d rows came back, they add up to %d, and the peak is %d MB", returned, sum, peak)
	}
}
