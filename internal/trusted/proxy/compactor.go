package proxy

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

const (
	compactEvery = 250 * time.Millisecond
	// compactAfter is how many writes to a table call for a compaction.
	compactAfter = 32
)

// A compactor merges each table's small runs in the background, so that many
// small writes do not slow its rankings, and makes sorted lists after large ones.
type compactor struct {
	proxy   *proxy
	working sync.Mutex

	mutex   sync.Mutex
	writes  map[tableAt]int
	clock   int64
	readers map[*session]int64 // when each transaction first read a list of runs
	abandon func()             // stops the background work in hand
	retired map[tableAt]int64  // when a table may last have had runs retired
}

type tableAt struct {
	database string
	oid      uint32
}

func newCompactor(p *proxy) *compactor {
	return &compactor{proxy: p, abandon: func() {}, writes: map[tableAt]int{}, readers: map[*session]int64{}, retired: map[tableAt]int64{}}
}

func (c *compactor) locked(do func()) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	do()
}

func (c *compactor) enter(s *session) { c.locked(func() { c.readers[s] = c.clock }) }
func (c *compactor) leave(s *session) { c.locked(func() { delete(c.readers, s) }) }

// note counts a committed transaction's writes.
func (c *compactor) note(database string, written map[uint32]int) {
	for oid, writes := range written {
		c.locked(func() { c.writes[tableAt{database, oid}] += writes })
	}
}

// unread reports whether every reader came after a table's runs were retired.
func (c *compactor) unread(at tableAt) bool {
	since, retired := c.retired[at]
	return retired && !slices.ContainsFunc(slices.Collect(maps.Values(c.readers)), func(entered int64) bool { return entered < since })
}

func (c *compactor) run(ctx context.Context) {
	for ticks := time.Tick(compactEvery); ctx.Err() == nil; <-ticks {
		due := map[tableAt]bool{} // and whether to merge, or only to purge
		c.locked(func() {
			for at := range c.retired {
				if c.unread(at) {
					due[at] = false
				}
			}
			for at, writes := range c.writes {
				if writes >= compactAfter {
					due[at] = true
					delete(c.writes, at)
				}
			}
		})
		for at, merge := range due {
			c.background(ctx, at, merge)
		}
	}
}

func (c *compactor) background(ctx context.Context, at tableAt, merge bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c.locked(func() { c.abandon = cancel })
	err := c.onTable(ctx, at, "100ms", func(v *vault.Vault, t *schema.Table) error { return c.compact(ctx, v, at, t, merge, minAutoRows) })
	c.locked(func() {
		switch {
		case err == nil:
		case ctx.Err() != nil || sqlerr.Is(err, sqlerr.LockNotAvailable) || passing[sqlerr.From(err).Code]:
			c.writes[at] += compactAfter
		default: // the table may be gone; if not, its next writes bring it back
			delete(c.retired, at)
		}
	})
}

// yield makes way for DDL, which would wait for the background work's lock.
func (c *compactor) yield() { c.locked(func() { c.abandon() }) }

// vacuum compacts a table now, and vacuums its storage.
func (c *compactor) vacuum(ctx context.Context, database string, oid uint32, truncate bool) error {
	at := tableAt{database, oid}
	return c.onTable(ctx, at, "0", func(v *vault.Vault, t *schema.Table) error {
		if err := c.compact(ctx, v, at, t, true, vault.MinListed); err != nil {
			return err
		}
		return v.Vacuum(ctx, t, truncate)
	})
}

// onTable works on a table in sessions of its own, while its definition cannot change.
func (c *compactor) onTable(ctx context.Context, at tableAt, patience string, work func(*vault.Vault, *schema.Table) error) error {
	conn, err := c.proxy.sidecar.Admin(ctx, at.database)
	if err != nil {
		return err
	}
	defer conn.Close()
	v := c.proxy.newVault()
	defer v.Close()
	conn.QueueSQL("BEGIN; SET LOCAL lock_timeout = '" + patience + "'")
	if err := conn.Lock(ctx, at.oid, sidecar.AccessShare); err != nil {
		return err
	}
	catalog, err := c.proxy.catalog.Session(ctx, conn, v)
	if err != nil {
		return err
	}
	t, err := catalog.OwnTable(ctx, at.oid)
	if err != nil {
		return err
	}
	return work(v, t)
}

func (c *compactor) compact(ctx context.Context, v *vault.Vault, at tableAt, t *schema.Table, merge bool, unlisted int) error {
	c.working.Lock()
	defer c.working.Unlock()
	if err := c.purge(ctx, v, at, t); err != nil || !merge {
		return err
	}
	// A commit that was not acknowledged may yet land, after readers have come.
	// So only a pass that has succeeded leads to a purge, and every one does.
	c.locked(func() { delete(c.retired, at) })
	if err := mergeRuns(ctx, v, t, unlisted); err != nil {
		return err
	}
	c.locked(func() {
		c.clock++
		c.retired[at] = c.clock
	})
	return c.purge(ctx, v, at, t)
}

func (c *compactor) purge(ctx context.Context, v *vault.Vault, at tableAt, t *schema.Table) error {
	var due bool
	if c.locked(func() { due = c.unread(at) }); !due {
		return nil
	}
	c.locked(func() { delete(c.retired, at) })
	return v.Purge(ctx, t)
}

// mergeRuns compacts a table's runs, and then makes sorted lists if that many rows lack them.
func mergeRuns(ctx context.Context, v *vault.Vault, t *schema.Table, unlisted int) error {
	for _, step := range []func(*vault.Snapshot) error{
		func(s *vault.Snapshot) error {
			// New runs would make the paper's indexes look stale, and those are slow to build.
			if len(s.Runs) < 2*compactAfter && slices.ContainsFunc(t.Indexes, func(i schema.Index) bool { return i.Paper != nil }) {
				return nil
			}
			return v.Compact(ctx, s)
		},
		func(s *vault.Snapshot) error { return v.Relist(ctx, s, unlisted) },
	} {
		snapshot := v.Snapshot(t)
		if err := v.Load(ctx, snapshot); err != nil {
			return err
		}
		if err := v.Atomically(ctx, func() error { return step(snapshot) }); err != nil {
			return err
		}
	}
	return nil
}
