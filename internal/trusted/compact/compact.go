// Package compact merges each table's small runs in the background, so that many
// small writes do not slow its rankings, makes sorted lists after large ones, and keeps
// its B-trees up to date.
//
// Merged runs are retired, and purged only once every reader that may have listed
// them has left.
package compact

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/catalog"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

const (
	// AutoListRows is how many rows must lack sorted lists before they get them
	// unasked. On fewer a scan is as quick.
	AutoListRows = 1 << 16

	interval = 250 * time.Millisecond
	// pause is how long a table is left alone after a failure.
	pause = 5 * time.Second
	// rest is the same after a success. A pass costs as much as hundreds of small writes.
	rest = 2 * time.Second
	// dueWeight is the Weight of writes to a table that calls for a compaction, and
	// urgentWeight that which cuts its rest short.
	dueWeight, urgentWeight = 32, 1024
)

var failures = promauto.NewCounter(prometheus.CounterOpts{
	Name: "blindrank_proxy_compaction_failures_total", Help: "Background compactions that failed, and will be tried again.",
})

// Weight is how much one statement's write adds to a table's need of compaction.
func Weight(added, removed int) int { return 1 + added/1024 + removed/8 }

// A Compactor serves all of a proxy's tables. It is safe for concurrent use.
type Compactor struct {
	sidecar  *sidecar.Server
	catalog  *catalog.Catalog
	history  *history.Log
	listings *vault.Listings
	newVault func() *vault.Vault
	working  chan struct{} // holds a value while a table is compacted

	freeFailed time.Time // when freeFormer last did; only Run uses it
	upgrade    upgrade   // only Run uses it

	mutex   sync.Mutex
	weights map[tableAt]int
	clock   int64 // ticks at each retirement
	readers map[*Reader]bool
	retired map[tableAt]int64 // when a table may last have had runs retired
	failed  map[tableAt]time.Time
	passed  map[tableAt]time.Time
	idle    *sessions // of the last work, or nil
	abandon func()    // stops the background work in hand
}

type tableAt struct {
	database string
	oid      uint32
}

// A Reader is a transaction that has listed some table's runs, or may delete rows.
type Reader struct{ entered int64 }

// New returns a compactor, which works in the background once it is Run.
func New(server *sidecar.Server, tables *catalog.Catalog, rewrites *history.Log, listings *vault.Listings, newVault func() *vault.Vault) *Compactor {
	return &Compactor{
		sidecar: server, catalog: tables, history: rewrites, listings: listings, newVault: newVault, abandon: func() {},
		working: make(chan struct{}, 1),
		weights: map[tableAt]int{}, readers: map[*Reader]bool{}, retired: map[tableAt]int64{},
		failed: map[tableAt]time.Time{}, passed: map[tableAt]time.Time{},
	}
}

func (c *Compactor) locked(do func()) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	do()
}

// Enter keeps all runs that are in use now from being purged, until Leave.
func (c *Compactor) Enter() *Reader {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	r := &Reader{entered: c.clock}
	c.readers[r] = true
	return r
}

// Leave undoes Enter.
func (c *Compactor) Leave(r *Reader) { c.locked(func() { delete(c.readers, r) }) }

// Note counts a committed transaction's writes: the Weight of each table's.
func (c *Compactor) Note(database string, written map[uint32]int) {
	for oid, weight := range written {
		c.locked(func() { c.weights[tableAt{database, oid}] += weight })
	}
}

// Hasten has a table compacted soon, however little it has been written.
func (c *Compactor) Hasten(database string, oid uint32) {
	c.Note(database, map[uint32]int{oid: dueWeight})
}

// Listed ends a table's rest, as a statement that reads all its runs is slowed by many small ones.
func (c *Compactor) Listed(database string, oid uint32) {
	c.locked(func() { delete(c.passed, tableAt{database, oid}) })
}

// Yield makes way for DDL, which would wait for the background work's lock.
func (c *Compactor) Yield() {
	c.locked(func() { c.abandon() })
	c.closeIdle(0)
}

// purgeable reports whether every reader came after a table's runs were retired.
// It needs the mutex.
func (c *Compactor) purgeable(at tableAt) bool {
	since, retired := c.retired[at]
	for r := range c.readers {
		if r.entered < since {
			return false
		}
	}
	return retired
}

// A task is what a table is due for.
type task int

const (
	purgeOnly task = iota
	mergeAndPurge
	renew // is mergeAndPurge, but only if its lists are stale or its B-trees unbuilt
)

// Run works until ctx ends.
func (c *Compactor) Run(ctx context.Context) {
	defer c.closeIdle(0)
	go c.listings.Resolve(ctx, c.newVault)
	for ticks := time.Tick(interval); ctx.Err() == nil; <-ticks {
		for at, task := range c.takeDue() {
			c.background(ctx, at, task)
		}
		c.freeFormer(ctx)
		c.upgradeSome(ctx)
		c.closeIdle(keepSessions)
	}
}

// freeFormer drops what tables had before DDL stored them afresh, once no snapshot needs it.
func (c *Compactor) freeFormer(ctx context.Context) {
	numbers := slices.DeleteFunc(c.catalog.Retired(), c.history.Needs)
	if len(numbers) == 0 || time.Since(c.freeFailed) < pause {
		return
	}
	v := c.newVault()
	defer v.Close()
	for _, number := range numbers {
		if err := c.catalog.Free(ctx, v, number); err != nil && ctx.Err() == nil {
			report(ctx, err)
			c.freeFailed = time.Now()
			return
		}
	}
}

func (c *Compactor) takeDue() map[tableAt]task {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	due := map[tableAt]task{}
	maps.DeleteFunc(c.failed, func(_ tableAt, when time.Time) bool { return time.Since(when) > pause })
	maps.DeleteFunc(c.passed, func(_ tableAt, when time.Time) bool { return time.Since(when) > rest })
	for at := range c.retired {
		if c.purgeable(at) && c.failed[at].IsZero() && c.passed[at].IsZero() {
			due[at] = purgeOnly
		}
	}
	for at, weight := range c.weights {
		rested := c.passed[at].IsZero() || weight >= urgentWeight
		if weight >= dueWeight && rested && c.failed[at].IsZero() {
			due[at] = mergeAndPurge
			delete(c.weights, at)
		}
	}
	return due
}

func (c *Compactor) background(ctx context.Context, at tableAt, task task) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.locked(func() { c.abandon = cancel })
	err := c.onTable(ctx, at, briefly, func(w *work) error {
		if task == purgeOnly {
			return w.compact(ctx)
		}
		if task == renew {
			snapshot, err := w.latest(ctx)
			if err != nil || !snapshot.HadLists() && !btree.Due(snapshot) {
				return err
			}
		}
		return w.compact(ctx, w.merge, w.index, w.relist(AutoListRows))
	})
	switch {
	case err == nil:
		c.locked(func() { c.passed[at] = time.Now() })
	case errors.Is(err, errGone):
		c.locked(func() { delete(c.retired, at) })
	case ctx.Err() != nil || sqlerr.Is(err, sqlerr.LockNotAvailable): // it made way for DDL
		c.locked(func() { c.weights[at] += dueWeight })
	default:
		report(ctx, err)
		c.locked(func() {
			c.weights[at] += dueWeight
			c.failed[at] = time.Now()
		})
	}
}

// report leaves out the error's message, which may name a table.
func report(ctx context.Context, err error) {
	failures.Inc()
	zerolog.Ctx(ctx).Warn().Str("sqlstate", sqlerr.From(err).Code).Msg("a compaction failed, and will be tried again; VACUUM shows why")
}
