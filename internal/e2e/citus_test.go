package e2e

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/platform/pgserver"
	"blindrank/internal/platform/pgserver/pgtest"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/tools/stack"
)

var onCitus = flag.Bool("citus", false, "give every `blindrank up`, and TestKillsAndCuts, a storage with two workers")

// useCitus gives a deployment that has not started a coordinator and two workers.
func (d *deployment) useCitus() (stop func(), err error) {
	url, stop, err := pgserver.ScratchCitus(ctx, 2, pgtest.FewShards)
	if err != nil {
		return nil, err
	}
	return stop, stack.UseStorage(d.dir, url)
}

// addWorker restarts storage as a coordinator, if this is its first.
func (s *site) addWorker(t *testing.T) *member {
	settings := append(slices.Clone(pgserver.CitusSettings), "citus.shard_count=2") // a move takes seconds
	if s.workers == nil {
		s.storage.Stop()
		s.storage.server.Settings = settings
		s.storage.start(t)
	}
	_, m := s.newServer(t, fmt.Sprint("worker", len(s.workers)))
	m.server.Settings = settings
	m.start(t)
	check(t, pgserver.Enlist(ctx, s.StorageURL, m.server.URL))
	s.workers = append(s.workers, m)
	return m
}

// workersShares returns each worker's part of the bytes that they hold, ascending.
func workersShares(t *testing.T, storage *pgx.Conn) []float64 {
	rows, _ := storage.Query(ctx, `SELECT sum(shard_size) / sum(sum(shard_size)) OVER () FROM citus_shards GROUP BY nodeport ORDER BY 1`)
	return must(pgx.CollectRows(rows, pgx.RowTo[float64]))(t)
}

func TestCitusGivesPostgreSQLsAnswers(t *testing.T) {
	pgtest.NeedCitus(t)
	t.Parallel()
	d := startDeployment(t, true)
	d.differential(t, *queries/8, smallTable, (*trial).single)
	wanted, next := historySeeds(t)
	d.compareHistories(t, max(1, wanted/6), next)
}

func TestCitusSpreadsATable(t *testing.T) {
	pgtest.NeedCitus(t)
	t.Parallel()
	d := startDeployment(t, true)
	w, storage := d.twin(t), connect(t, d.StorageURL)
	w.same(t, "CREATE TABLE big (a integer, b integer); INSERT INTO big SELECT i, i * 31 % 10007 FROM generate_series(1, 1000000) i", "VACUUM big")
	w.noFallback(t)
	w.same(t, "SELECT * FROM big ORDER BY a + 50 * b DESC, a LIMIT 20", "SELECT pg_total_relation_size('big') BETWEEN 3e7 AND 3e8")

	// Runs fall to the workers by chance. That 16 of them leave one under a tenth has odds of under 1 in 1,000.
	shares := workersShares(t, storage)
	t.Logf("the workers hold %.2f", shares)
	if len(shares) != 2 || shares[0] < 0.1 {
		t.Errorf("the workers hold %.2f of the table", shares)
	}
	execute(t, storage, "SELECT rebalance_table_shards(threshold => 0, shard_transfer_mode => 'block_writes')")
	if shares := workersShares(t, storage); shares[0] < 0.3 {
		t.Errorf("once rebalanced, the workers hold %.2f of the table", shares)
	}
	w.same(t, "SELECT * FROM big ORDER BY b - a, a LIMIT 20")
}

func TestStorageMovesToCitusAndGrows(t *testing.T) {
	pgtest.NeedCitus(t)
	t.Parallel()
	s := newSite(t).complete(t, nil)
	w := s.twin(t)
	w.same(t, numbers, "CREATE INDEX ON n (a)", "DELETE FROM n WHERE id % 7 = 0")

	engine := s.first("engine")
	engine.Stop()
	s.addWorker(t)
	engine.start(t)
	storage := connect(t, s.StorageURL)
	const kept = `SELECT count(*) FROM pg_class WHERE relname ~ '^(rows|pages)_[0-9a-f]+$' AND pg_relation_size(oid) > 0`
	if left := simple(storage, kept).Rows; !slices.Equal(left, []string{`"0"`}) {
		t.Errorf("the coordinator still has %v tables of the bulk", left)
	}
	eventually(t, func() error { return logIn(w.blindURL) })
	w = w.another(t)
	w.same(t, topNumbers, "TABLE n", "UPDATE n SET a = 1 WHERE id = 1", "SELECT * FROM n WHERE a = 1")

	// A snapshot from before the shards move must still be readable afterwards.
	w.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ", "TABLE n")
	grow := func(*rand.Rand) {
		s.addWorker(t)
		execute(t, storage, "SELECT rebalance_table_shards(rebalance_strategy => 'by_shard_count')")
		w.same(t, "TABLE n", "COMMIT")
	}
	// Citus gives up a rebalance if one of its tables is dropped, as that job's are.
	if broken := s.survive(t, map[string]func(*rand.Rand){"a rebalance": grow}, 1, "DDL"); broken > 0 {
		t.Errorf("%d statements failed", broken)
	}
	if shares := workersShares(t, storage); len(shares) != 2 {
		t.Errorf("%d workers have shards", len(shares))
	}
}

func TestWorkersAreKilled(t *testing.T) {
	pgtest.NeedCitus(t)
	s, possible := faultySite(t, true)
	maps.DeleteFunc(possible, func(name string, _ func(*rand.Rand)) bool {
		return !strings.HasPrefix(name, "kill worker") && name != "kill storage"
	})
	s.survive(t, possible, max(3, *faults/4))
}

func TestACommitOutlastsItsWorker(t *testing.T) {
	pgtest.NeedCitus(t)
	t.Parallel()
	s := newSite(t)
	worker := s.addWorker(t)
	s.complete(t, nil)
	w, storage := s.twin(t), connect(t, s.StorageURL)
	w.same(t, "CREATE TABLE t (id integer PRIMARY KEY); INSERT INTO t VALUES (1)")
	set := func(setting string) {
		execute(t, storage, "ALTER SYSTEM SET "+setting)
		execute(t, storage, "SELECT pg_reload_conf()")
	}
	set("citus.recover_2pc_interval = -1")

	// A standby that never comes holds the commit, after the worker has prepared it.
	const insert = "INSERT INTO t VALUES (2)"
	execute(t, w.blind, "BEGIN; "+insert)
	set("synchronous_standby_names = 'absent'")
	held := func(count string) {
		eventually(t, func() error {
			return wantRows(storage, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'", count)
		})
	}
	var released atomic.Bool
	var probing sync.WaitGroup
	probe := connect(t, s.StorageURL)
	probing.Go(func() { // shows when the setting has taken effect
		for !released.Load() && fails(probe, "SELECT pg_logical_emit_message(true, '', '')") == nil {
			time.Sleep(10 * time.Millisecond)
		}
	})
	held(`"1"`)
	released.Store(true)
	committed := make(chan error, 1)
	go func() { committed <- fails(w.blind, "COMMIT") }()
	held(`"2"`)
	worker.kill(t)
	set("synchronous_standby_names = ''")
	probing.Wait()
	check(t, <-committed)
	execute(t, w.plain, insert)

	w.refused(t, sqlerr.ConnectionFailure, "SELECT * FROM t WHERE id = 2", "TABLE t", "INSERT INTO t VALUES (3)", "CREATE TABLE u ()")
	// A new engine has not heard of the loss. Its first snapshot on the worker lacks that commit.
	engine := s.first("engine")
	engine.kill(t)
	worker.start(t)
	engine.start(t)
	check(t, wantRows(connect(t, worker.server.URL), "SELECT count(*) FROM pg_prepared_xacts", `"1"`))
	w.same(t, "BEGIN ISOLATION LEVEL REPEATABLE READ", "INSERT INTO t VALUES (4)", "TABLE t", "SELECT * FROM t WHERE id IN (2, 4)", "COMMIT")

	// Going back to a savepoint must not let a transaction commit without the writes that it has lost.
	execute(t, w.blind, "BEGIN; INSERT INTO t VALUES (5); SAVEPOINT s")
	worker.kill(t)
	worker.start(t)
	wantState(t, fails(w.blind, "INSERT INTO t VALUES (6)"), sqlerr.ConnectionFailure)
	if err := fails(w.blind, "ROLLBACK TO s; COMMIT"); !clearError(err) {
		t.Fatalf("the commit gave %v", err)
	}
	w.same(t, "TABLE t", "INSERT INTO t VALUES (5)")
}

func wantRows(conn *pgx.Conn, sql string, want ...string) error {
	if got := simple(conn, sql); !slices.Equal(got.Rows, want) {
		return fmt.Errorf("%s gave %+v, not %v", sql, got, want)
	}
	return nil
}
