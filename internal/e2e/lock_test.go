package e2e

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/sqlerr"
)

var jobs = flag.Int("jobs", 240, "how many jobs TestWorkersDrainAQueue has")

const accounts = `CREATE TABLE account (id integer PRIMARY KEY, code text UNIQUE, balance integer);
	CREATE TABLE entry (account integer REFERENCES account, code text REFERENCES account (code));
	INSERT INTO account SELECT i, 'c' || i, 10 * i FROM generate_series(1, 40) i`

func TestRowLockStrengths(t *testing.T) {
	w := newTwin(t)
	w.same(t, accounts)
	var actions []string
	for _, strength := range []string{"KEY SHARE", "SHARE", "NO KEY UPDATE", "UPDATE"} {
		actions = append(actions, "SELECT id FROM account WHERE id = 1 FOR "+strength)
	}
	actions = append(actions, "UPDATE account SET balance = 0 WHERE id = 1", "UPDATE account SET code = 'x' WHERE id = 1",
		"DELETE FROM account WHERE id = 1", "INSERT INTO entry (code) VALUES ('c1')", "INSERT INTO account VALUES (1) ON CONFLICT DO NOTHING")
	var lines strings.Builder
	for _, first := range actions {
		fmt.Fprintln(&lines, "a: BEGIN;", first)
		for _, second := range actions {
			fmt.Fprintf(&lines, "b: BEGIN; SET LOCAL lock_timeout = '20ms'; %s\nb: ROLLBACK\n", second)
		}
		fmt.Fprintln(&lines, "a: ROLLBACK")
	}
	w.tell(t, lines.String())
}

func TestRowLocks(t *testing.T) {
	stories(t, accounts, map[string]string{
		"waits": `
			a: BEGIN; UPDATE account SET balance = balance + 1 WHERE id = 1
			b& SELECT balance FROM account WHERE id = 1 FOR SHARE
			c& UPDATE account SET balance = 0 WHERE balance = 10
			a: COMMIT
			b<
			c<
			-- A key's lock outlasts an update of the rest of its row.
			a: BEGIN; SELECT id FROM account WHERE id = 2 FOR KEY SHARE
			b: UPDATE account SET balance = 0 WHERE id = 2
			b& DELETE FROM account WHERE id = 2
			a: COMMIT
			b<
			-- Waiting for a row that is deleted leaves no lock on its key.
			a: BEGIN; DELETE FROM account WHERE id = 3
			b& BEGIN; SELECT * FROM account WHERE id = 3 FOR UPDATE
			a: COMMIT
			b<
			a: INSERT INTO account VALUES (3); UPDATE account SET balance = 1 WHERE id = 3`,
		"savepoints": `
			a: BEGIN; SELECT id FROM account WHERE id = 1 FOR UPDATE; SAVEPOINT s; DELETE FROM account WHERE id = 2
			b& UPDATE account SET balance = 1 WHERE id = 2
			a: ROLLBACK TO s
			b<
			a: UPDATE account SET balance = 2 WHERE id = 2
			b& UPDATE account SET balance = balance + 1 WHERE id = 2 RETURNING balance
			a: SELECT 1 / 0
			b<
			b& DELETE FROM account WHERE id = 1
			a: ROLLBACK
			b<
			a: BEGIN; SAVEPOINT s; DELETE FROM account WHERE id = 4; ROLLBACK TO s; SAVEPOINT t; DELETE FROM account WHERE id = 5; RELEASE t
			b: SELECT id FROM account WHERE id = 4 FOR UPDATE NOWAIT
			b& DELETE FROM account WHERE id = 5
			a: COMMIT
			b<`,
		"skipping": `
			a: BEGIN; SELECT id FROM account WHERE id <= 20 ORDER BY id FOR SHARE
			b: BEGIN; SELECT id FROM account ORDER BY id LIMIT 2 OFFSET 1 FOR UPDATE SKIP LOCKED
			c: SELECT id FROM account ORDER BY id LIMIT 25 FOR SHARE SKIP LOCKED
			c: SELECT count(*), min(id) FROM (SELECT * FROM account FOR UPDATE SKIP LOCKED) free
			c: SELECT id FROM account ORDER BY id LIMIT 21 FOR SHARE NOWAIT
			c: SELECT x.id, y.id FROM account x, account y WHERE x.id = 1 AND y.id IN (22, 24) FOR SHARE OF x FOR UPDATE OF y SKIP LOCKED
			c: UPDATE account SET balance = -1 WHERE id = (SELECT id FROM account ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id
			c: WITH p AS (SELECT * FROM account ORDER BY code LIMIT 2 FOR UPDATE SKIP LOCKED) UPDATE account a SET balance = p.id FROM p WHERE a.code = p.code RETURNING a.*
			c: DELETE FROM account WHERE id IN (SELECT id FROM account ORDER BY id LIMIT 2 OFFSET 1 FOR UPDATE SKIP LOCKED) RETURNING id
			c: DELETE FROM account WHERE id = (SELECT id FROM account ORDER BY id LIMIT 1 FOR UPDATE NOWAIT)
			c: INSERT INTO entry SELECT id FROM account ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED RETURNING *
			-- One locked row hides all the rows of a join that have it.
			c: INSERT INTO entry SELECT 1 + i / 40 * 39 FROM generate_series(1, 40) i
			c: SELECT id FROM entry JOIN account ON account = id ORDER BY id LIMIT 2 FOR UPDATE OF account SKIP LOCKED`,
		"snapshots": `
			a: BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM account
			b: UPDATE account SET balance = 0 WHERE id = 1; DELETE FROM account WHERE id IN (2, 3)
			a: SELECT balance FROM account WHERE id = 1 FOR KEY SHARE
			a: INSERT INTO entry VALUES (1); SAVEPOINT s
			a: SELECT balance FROM account WHERE id = 1 FOR SHARE
			a: ROLLBACK TO s; SELECT id FROM account WHERE id = 2 FOR KEY SHARE SKIP LOCKED
			a: ROLLBACK TO s; INSERT INTO entry VALUES (2)
			a: ROLLBACK TO s; SELECT balance FROM account WHERE id = 4 FOR UPDATE
			a: COMMIT`,
	})
}

func TestATerminatedSessionFreesItsRows(t *testing.T) {
	w := newTwin(t)
	w.same(t, accounts)
	for code, end := range map[string]string{
		sqlerr.AdminShutdown: "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'holder'",
		"25P03":              "SELECT",
	} {
		holder := connect(t, w.blindURL)
		execute(t, holder, "SET application_name = holder; BEGIN; DELETE FROM account WHERE id = 1")
		if code == "25P03" {
			execute(t, holder, "SET idle_in_transaction_session_timeout = 500")
		}
		execute(t, w.blind, end)
		w.same(t, "SET statement_timeout = '30s'", "UPDATE account SET balance = 0 WHERE id = 1")
		_, err := holder.WaitForNotification(ctx)
		wantState(t, err, code)
	}
}

func TestDeadlocksAreFound(t *testing.T) {
	t.Parallel()
	w := newTwin(t)
	w.same(t, accounts)
	const row = "SELECT FROM account WHERE id = 1 FOR UPDATE"
	// One session takes the row and then the other lock, and the second does the reverse.
	for _, other := range []string{
		"UPDATE account SET balance = 0 WHERE id = 2", "LOCK entry", "SELECT pg_advisory_xact_lock(7)", "INSERT INTO account VALUES (50)",
	} {
		orders := map[*pgx.Conn][]string{connect(t, w.blindURL): {row, other}, connect(t, w.blindURL): {other, row}}
		for conn, order := range orders {
			execute(t, conn, "BEGIN;"+order[0])
		}
		outcomes := make(chan error)
		for conn, order := range orders {
			go func() { outcomes <- fails(conn, order[1]) }()
		}
		first, second := <-outcomes, <-outcomes
		if first != nil && second != nil {
			t.Fatalf("%s: both failed: %v; %v", other, first, second)
		}
		wantState(t, cmp.Or(first, second), sqlerr.DeadlockDetected)
		for conn := range orders {
			execute(t, conn, "ROLLBACK")
		}
	}
}

func TestWorkersDrainAQueue(t *testing.T) {
	w := newTwin(t)
	execute(t, w.blind, fmt.Sprintf(`CREATE TABLE job (id integer PRIMARY KEY, runs integer NOT NULL DEFAULT 0);
		INSERT INTO job SELECT generate_series(1, %d)`, *jobs))
	const claim = `UPDATE job SET runs = runs + 1
		WHERE id = (SELECT id FROM job WHERE runs = 0 ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id`
	worker := func() *pgx.Conn {
		conn := connect(t, w.blindURL)
		execute(t, conn, "SET blindrank.fallback = off")
		return conn
	}
	slow := worker() // it has the first job all the while
	execute(t, slow, "BEGIN;"+claim)

	proxy := shared.monitored("proxy")
	const waits = "blindrank_proxy_lock_waits_total"
	waitsBefore := proxy.metric(t, waits)
	start := time.Now()
	taken := make([][]int, 8)
	var group sync.WaitGroup
	for i := range taken {
		conn := worker()
		group.Go(func() {
			for {
				var id int
				err := pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error { return tx.QueryRow(ctx, claim).Scan(&id) })
				if errors.Is(err, pgx.ErrNoRows) {
					return
				} else if err != nil {
					t.Error(err)
					return
				}
				taken[i] = append(taken[i], id)
			}
		})
	}
	group.Wait()
	t.Logf("%d jobs in %v", *jobs, time.Since(start).Round(time.Millisecond))
	if waited := proxy.metric(t, waits) - waitsBefore; waited > 0 {
		t.Errorf("workers waited %v times", waited)
	}
	wantState(t, fails(w.blind, "SET LOCAL lock_timeout = 20; DELETE FROM job WHERE id = 1"), sqlerr.LockNotAvailable)
	if proxy.metric(t, waits) == waitsBefore {
		t.Error("waits are not counted")
	}
	execute(t, slow, "COMMIT")

	all := slices.Sorted(slices.Values(slices.Concat(taken...)))
	if len(all) != *jobs-1 || len(slices.Compact(all)) != *jobs-1 {
		t.Errorf("the workers took %d of %d jobs, or some twice", len(all), *jobs-1)
	}
	var once int
	check(t, w.blind.QueryRow(ctx, "SELECT count(*) FROM job WHERE runs = 1").Scan(&once))
	if once != *jobs {
		t.Errorf("%d of %d jobs ran once", once, *jobs)
	}
}
