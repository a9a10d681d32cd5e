package e2e

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/platform/transport"
)

var faults = flag.Int("faults", 10, "kills and cuts in TestKillsAndCuts")

// A worker repeats one job, through whatever happens.
type worker struct {
	name  string
	pause time.Duration
	job   func(*pgx.Conn) error

	done, broken atomic.Int64
}

func (w *worker) run(t *testing.T, url string, stop *atomic.Bool) {
	for ; !stop.Load(); time.Sleep(20 * time.Millisecond) {
		conn, err := pgx.Connect(ctx, url)
		for err == nil && !stop.Load() {
			err = w.job(conn)
			if err == nil {
				w.done.Add(1)
			} else {
				w.broken.Add(1)
			}
			if clearError(err) && !conn.IsClosed() {
				err = nil // the session goes on
			}
			time.Sleep(w.pause)
		}
		if conn != nil {
			_ = conn.Close(ctx)
		}
		if err != nil && !clearError(err) {
			t.Errorf("%s: %v", w.name, err)
			stop.Store(true)
		}
	}
}

// clearError reports whether a client would know a fault by an error.
func clearError(err error) bool {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return strings.HasPrefix(e.Code, "08") && e.Code != sqlerr.ProtocolViolation || strings.HasPrefix(e.Code, "57P")
	}
	return transport.HungUp(err) || errors.Is(err, pgconn.ErrConnClosed)
}

// faultySite has two of each server, and a cutter on every link. It returns what can befall it.
func faultySite(t *testing.T, citus bool) (*site, map[string]func(*rand.Rand)) {
	s, faults := newSite(t), map[string]func(*rand.Rand){}
	kill := func(m *member) func(*rand.Rand) {
		return func(r *rand.Rand) {
			m.kill(t)
			time.Sleep(time.Duration(r.IntN(300)) * time.Millisecond)
			m.start(t)
		}
	}
	if citus {
		for i := range 2 {
			faults[fmt.Sprint("kill worker ", i)] = kill(s.addWorker(t))
		}
	}
	expose := func(name string, m *member) string {
		link := newCutter(t, m.address)
		faults["cut before "+name] = func(r *rand.Rand) { link.cut([]string{"clean", "deaf", "late"}[r.IntN(3)]) }
		faults["kill "+name] = kill(m)
		return link.address
	}
	storage := must(url.Parse(s.StorageURL))(t)
	storage.Host = expose("storage", s.storage)
	var cryptods, engines []string
	for i := range 2 {
		cryptods = append(cryptods, expose(fmt.Sprint("cryptod ", i), s.start(t, "cryptod")))
	}
	for i, cache := range []string{"1GB", "700kB"} { // the second must evict, and stream
		engine := s.start(t, "engine", "--storage", storage.String(), "--cryptod", strings.Join(cryptods, ","), "--cache", cache)
		engines = append(engines, expose(fmt.Sprint("engine ", i), engine))
	}
	faults["lose cryptods' caches"] = func(*rand.Rand) {
		for _, cryptod := range s.members["cryptod"] {
			s.spoilCache(t, cryptod, false)
		}
	}
	faults["damage cryptods' caches"] = func(*rand.Rand) { s.damageCaches(t) }
	proxy := s.start(t, "proxy", "--engine", strings.Join(engines, ","))
	s.URL = s.url(t, expose("proxy", proxy))
	faults["kill sidecar"] = func(*rand.Rand) { proxy.killChildren() }
	return s, faults
}

// damageCaches damages the cryptods' caches, and waits until a fetch has met the damage.
func (s *site) damageCaches(t *testing.T) {
	refreshes := func() (n float64) {
		for _, cryptod := range s.members["cryptod"] {
			n += cryptod.metric(t, cacheRefreshes)
		}
		return n
	}
	before := refreshes()
	for _, cryptod := range s.members["cryptod"] {
		s.spoilCache(t, cryptod, true)
	}
	eventually(t, func() error {
		if refreshes() == before {
			return errors.New("no fetch has noticed the damage")
		}
		return nil
	})
}

func TestKillsAndCuts(t *testing.T) {
	s, possible := faultySite(t, *onCitus)
	s.survive(t, possible, *faults)
}

// survive brings so many of some events about, one after another, while the site does all its
// jobs but the omitted ones. It returns how often a job was broken off.
func (s *site) survive(t *testing.T, possible map[string]func(*rand.Rand), count int, omitted ...string) (broken int64) {
	w := s.twin(t)
	rankings := fixedRankings(t, w)
	execute(t, w.blind, workloadTables)
	load := &workload{fates: map[string]map[int]fate{"transfer": {}, "COPY": {}, "DDL": {}}, seen: map[int]bool{}}
	workers := []*worker{
		{name: "transfer", job: load.transfer}, {name: "transfer", job: load.transfer},
		{name: "COPY", job: load.copy, pause: 100 * time.Millisecond}, {name: "DDL", job: load.define, pause: 300 * time.Millisecond},
		{name: "VACUUM", job: func(conn *pgx.Conn) error { return fails(conn, "VACUUM (TRUNCATE off) events, accounts, ledger") }, pause: 200 * time.Millisecond},
		{name: "fixed ranking", job: func(conn *pgx.Conn) error { return rankings[rand.IntN(len(rankings))].run(conn) }},
		{name: "ranking of copies", job: load.rankEvents}, {name: "ranking of accounts", job: rankAccounts},
	}
	workers = slices.DeleteFunc(workers, func(w *worker) bool { return slices.Contains(omitted, w.name) })
	var stop atomic.Bool
	var running sync.WaitGroup
	halt := func() { stop.Store(true); running.Wait() }
	defer func() {
		stop.Store(true)
		if t.Failed() { // a worker may be stuck
			t.Log(s.stacks())
		}
		halt()
	}()
	for _, each := range workers {
		running.Go(func() { each.run(t, w.blindURL+"?blindrank.fallback=off", &stop) })
	}
	// No fault may leave anything for a person to repair.
	recovers := func(fault string) {
		var before []int64
		for _, each := range workers {
			before = append(before, each.done.Load())
		}
		for i, each := range workers {
			eventually(t, func() error {
				if each.done.Load() == before[i] && !stop.Load() {
					return fmt.Errorf("after %q, no %s succeeds", fault, each.name)
				}
				return nil
			})
		}
	}

	random, names := rand.New(rand.NewPCG(*seed, 0)), slices.Sorted(maps.Keys(possible))
	for i := 0; i < count && !t.Failed(); i++ {
		if i%len(names) == 0 { // so that even a short run has each
			random.Shuffle(len(names), func(a, b int) { names[a], names[b] = names[b], names[a] })
		}
		time.Sleep(time.Duration(random.IntN(300)) * time.Millisecond)
		possible[names[i%len(names)]](random)
		recovers(names[i%len(names)])
	}
	halt()
	for _, each := range workers {
		t.Logf("%s: %d done, %d broken off", each.name, each.done.Load(), each.broken.Load())
		broken += each.broken.Load()
	}
	s.first("proxy").kill(t) // what counts is what storage has
	s.first("proxy").start(t)
	load.verify(t, connect(t, w.blindURL))
	if strings.Contains(s.log(), "panic") {
		t.Error("a daemon has panicked")
	}
	return broken
}
