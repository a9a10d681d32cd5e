package e2e

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
)

const workloadTables = `
	CREATE TABLE accounts (id integer PRIMARY KEY, balance integer NOT NULL); INSERT INTO accounts SELECT i, 1000 FROM generate_series(0, 15) i;
	CREATE TABLE ledger (serial serial PRIMARY KEY, op integer UNIQUE);
	CREATE TABLE events (id integer PRIMARY KEY, score integer NOT NULL);
	CREATE TABLE altered (total bigint); INSERT INTO altered VALUES (0)`

// fixedTables never change, so plaintext PostgreSQL gives their answers beforehand.
const fixedTables = `
	CREATE TABLE fixed (id integer PRIMARY KEY, a integer, b integer, kind integer);
	INSERT INTO fixed SELECT i, i * 7919 % 10007, i * 7919 % 10007 + i * 31 % 500, i % 40 FROM generate_series(1, 8000) i;
	CREATE TABLE kinds (kind integer PRIMARY KEY, bonus integer); INSERT INTO kinds SELECT i, i * 17 % 40 FROM generate_series(0, 39) i`

// fixedRankings returns rankings by every method, with PostgreSQL's answers.
func fixedRankings(t *testing.T, w *twin) (rankings []ranking) {
	w.same(t, fixedTables, "VACUUM fixed")
	for i := range 8 {
		for method, sql := range map[string]string{
			"scan":      "SELECT * FROM fixed WHERE kind <> %d ORDER BY %[1]d * a - b, id LIMIT 10",
			"threshold": "SELECT * FROM fixed ORDER BY %d * a + b DESC, id LIMIT 5",
			"auto":      "SELECT id, bonus FROM fixed JOIN kinds USING (kind) WHERE id < 9000 ORDER BY a + %d * bonus DESC, id LIMIT 5",
		} {
			sql = fmt.Sprintf(sql, i+1)
			if method != "auto" || i == 0 { // a join takes as long as all the rest
				rankings = append(rankings, ranking{
					"SET LOCAL blindrank.fallback = off; SET LOCAL blindrank.method = " + method + "; " + sql, simple(w.plain, sql).Rows,
				})
			}
		}
	}
	return rankings
}

type ranking struct {
	sql  string
	want []string
}

// A wrongAnswer is what no fault may cause.
type wrongAnswer struct{ error }

func wrong(format string, args ...any) error { return wrongAnswer{fmt.Errorf(format, args...)} }

func (r ranking) run(conn *pgx.Conn) error {
	results, err := conn.PgConn().Exec(ctx, r.sql).ReadAll()
	if err != nil {
		return err
	}
	if got := newAnswer(conn, results[len(results)-1], nil).Rows; !slices.Equal(got, r.want) {
		return wrong("%s gave %v, not %v", r.sql, got, r.want)
	}
	return nil
}

// A fate is what a client knows of its write.
type fate int

const (
	unknown fate = iota
	committed
	undone
)

// A workload writes and ranks, and keeps what it must find afterwards. Each write
// has a number, from which all its values follow.
type workload struct {
	mutex sync.Mutex
	fates map[string]map[int]fate // by kind and number
	seen  map[int]bool            // copies whose rows a ranking has returned
	next  int
}

func (w *workload) locked(do func()) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	do()
}

// write runs do, whose last step commits.
func (w *workload) write(kind string, do func(op int) (committing bool, err error)) error {
	var op int
	w.locked(func() {
		w.next++
		op, w.fates[kind][w.next] = w.next, unknown
	})
	committing, err := do(op)
	w.locked(func() {
		switch e, told := errors.AsType[*pgconn.PgError](err); {
		case err == nil:
			w.fates[kind][op] = committed
		case !committing || told && e.Severity == "ERROR" && e.Code != sqlerr.ResolutionUnknown:
			w.fates[kind][op] = undone
		}
	})
	return err
}

func (w *workload) transaction(conn *pgx.Conn, kind string, sql func(op int) string) error {
	return w.write(kind, func(op int) (bool, error) {
		if err := fails(conn, "BEGIN; "+sql(op)); err != nil {
			_ = fails(conn, "ROLLBACK")
			return false, err
		}
		return true, fails(conn, "COMMIT")
	})
}

// transferOf takes its accounts in order, so that no two transfers deadlock.
func transferOf(op int) (from, to, amount int) { return op % 8, 8 + op/8%8, op%19 - 9 }

func (w *workload) transfer(conn *pgx.Conn) error {
	return w.transaction(conn, "transfer", func(op int) string {
		from, to, amount := transferOf(op)
		return fmt.Sprintf(`UPDATE accounts SET balance = balance - (%d) WHERE id = %d; UPDATE accounts SET balance = balance + (%[1]d) WHERE id = %[3]d;
			INSERT INTO ledger (op) VALUES (%d)`, amount, from, to, op)
	})
}

func (w *workload) define(conn *pgx.Conn) error {
	return w.transaction(conn, "DDL", func(op int) string {
		return fmt.Sprintf(`CREATE TABLE made_%d (id serial); INSERT INTO made_%[1]d DEFAULT VALUES;
			ALTER TABLE altered ALTER total TYPE bigint USING total + %[1]d`, op)
	})
}

const copyRows = 500

type event struct{ ID, Score int }

// eventsOf gives later copies higher scores, on the whole, so that each matters to a ranking.
func eventsOf(op int) (events []event) {
	for id := op * copyRows; id < (op+1)*copyRows; id++ {
		events = append(events, event{id, op + id*7919%10007})
	}
	return events
}

func (w *workload) copy(conn *pgx.Conn) error {
	return w.write("COPY", func(op int) (bool, error) {
		var data bytes.Buffer
		for _, e := range eventsOf(op) {
			fmt.Fprintf(&data, "%d\t%d\n", e.ID, e.Score)
		}
		_, err := conn.PgConn().CopyFrom(ctx, &data, "COPY events FROM STDIN")
		return true, err
	})
}

// rankEvents knows the exact answer: that over the copies which had been
// acknowledged, and any others that it meets.
func (w *workload) rankEvents(conn *pgx.Conn) error {
	visible := map[int]bool{}
	w.locked(func() {
		for op, f := range w.fates["COPY"] {
			visible[op] = f == committed || w.seen[op]
		}
	})
	rows, _ := conn.Query(ctx, "SELECT id, score FROM events ORDER BY score DESC, id LIMIT 16")
	got, err := pgx.CollectRows(rows, pgx.RowToStructByPos[event])
	if err != nil {
		return err
	}
	for _, e := range got {
		visible[e.ID/copyRows] = true
		w.locked(func() { w.seen[e.ID/copyRows] = true })
	}
	var want []event
	for op, is := range visible {
		if is {
			want = append(want, slices.DeleteFunc(eventsOf(op), func(e event) bool { return len(got) == 16 && e.Score < got[15].Score })...)
		}
	}
	slices.SortFunc(want, func(a, b event) int { return cmp.Or(b.Score-a.Score, a.ID-b.ID) })
	want = want[:min(16, len(want))]
	if !slices.Equal(got, want) {
		return wrong("the top events were %v, not %v", got, want)
	}
	return nil
}

func rankAccounts(conn *pgx.Conn) error {
	var count, total int
	err := conn.QueryRow(ctx, "SELECT count(*), sum(balance) FROM (SELECT balance FROM accounts ORDER BY balance LIMIT 17) top").Scan(&count, &total)
	if err == nil && (count != 16 || total != 16_000) {
		return wrong("%d accounts held %d", count, total)
	}
	return err
}

// verify finds every acknowledged write whole, every refused one absent, and each of the rest one or the other.
func (w *workload) verify(t *testing.T, conn *pgx.Conn) {
	numbers := func(sql string) []int {
		rows, _ := conn.Query(ctx, sql)
		return must(pgx.CollectRows(rows, pgx.RowTo[int]))(t)
	}
	found := map[string][]int{
		"transfer": numbers("SELECT op FROM ledger"),
		"COPY":     numbers(fmt.Sprintf("SELECT DISTINCT id / %d FROM events", copyRows)),
		"DDL":      numbers(`SELECT substr(tablename, 6)::integer FROM pg_tables WHERE tablename LIKE 'made\_%'`),
	}
	for kind, fates := range w.fates {
		var counts [3]int
		for op, f := range fates {
			counts[f]++
			if there := slices.Contains(found[kind], op); there && f == undone || !there && (f == committed || w.seen[op]) {
				t.Errorf("%s %d had fate %d, and is there: %v", kind, op, f, there)
			}
		}
		t.Logf("%s: %d acknowledged, %d refused, %d unknown, of which %d took effect",
			kind, counts[committed], counts[undone], counts[unknown], len(found[kind])-counts[committed])
	}
	balances := slices.Repeat([]int{1000}, 16)
	for _, op := range found["transfer"] {
		from, to, amount := transferOf(op)
		balances[from], balances[to] = balances[from]-amount, balances[to]+amount
	}
	var scores, total int
	for _, op := range found["COPY"] {
		for _, e := range eventsOf(op) {
			scores += e.Score
		}
	}
	want := map[string][]int{
		"SELECT balance FROM accounts ORDER BY id": balances, "SELECT count(*) FROM events": {len(found["COPY"]) * copyRows},
		"SELECT sum(score) FROM events": {scores},
	}
	for _, op := range found["DDL"] {
		total, want[fmt.Sprint("TABLE made_", op)] = total+op, []int{1}
	}
	want["TABLE altered"] = []int{total}
	for sql, want := range want {
		if got := numbers(sql); !slices.Equal(got, want) {
			t.Errorf("%s gave %v, not %v", sql, got, want)
		}
	}
	check(t, w.rankEvents(conn))
}
