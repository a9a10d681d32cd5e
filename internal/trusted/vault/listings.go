package vault

import (
	"context"
	"slices"
	"sync"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
)

// maxListingBytes bounds the memory of Listings. The listing of ten million rows of ten
// columns takes about 1 MB, and 16 bytes more for each deleted row.
const maxListingBytes = 64 << 20

// Listings remembers tables' runs for all of a proxy's sessions. The proxy is the only
// writer, so a listing stays true until it commits a write to that table. Every such
// commit must therefore go through Commit. It is safe for concurrent use.
type Listings struct {
	limit int // in bytes

	mutex  sync.Mutex
	tables map[token.ID]*remembered
	bytes  int
	clock  int64
	doubts []doubt
}

// remembered is what Listings knows of one table.
type remembered struct {
	listing *listing // may be nil
	current bool     // it is all that has committed
	commits int      // that have been sent, and may yet land
	changed int64    // when a commit last ended
	used    int64
}

// A doubt is a commit that was not acknowledged.
type doubt struct {
	transaction int64
	tables      []token.ID
}

// NewListings returns Listings that know nothing yet. They need Resolve to be running.
func NewListings() *Listings {
	return &Listings{limit: maxListingBytes, tables: map[token.ID]*remembered{}}
}

// Load is [Vault.Load] with no request, if v sees just what has committed and nobody has
// written those tables since they were last listed. Otherwise it asks for what has changed.
func (l *Listings) Load(ctx context.Context, v *Vault, snapshots ...*Snapshot) error {
	entries := make([]*remembered, len(snapshots))
	known := make([]*listing, len(snapshots))
	current := true
	l.mutex.Lock()
	for i, s := range snapshots {
		entries[i] = l.entry(s.ID)
		known[i] = entries[i].listing
		current = current && entries[i].current && v.SeesCommitted(s.ID)
	}
	asked := l.tick()
	l.mutex.Unlock()

	if current {
		for i, s := range snapshots {
			known[i].fill(s)
		}
		v.AssumeLease() // a proxy that has taken over may have written
		return nil
	}
	listings, err := v.loadChanges(ctx, snapshots, known)

	l.mutex.Lock()
	defer l.mutex.Unlock()
	for i, fresh := range listings {
		e, id := entries[i], snapshots[i].ID
		if l.tables[id] != e || e.current {
			continue
		}
		// One that is not current still spares sending its headers again.
		l.bytes += fresh.bytes - e.listingBytes()
		e.listing = fresh
		e.current = v.SeesCommitted(id) && e.commits == 0 && e.changed < asked
	}
	l.trim()
	return err
}

// Commit commits v's transaction. From before it is sent until its outcome is known,
// the tables that it wrote are listed afresh for each statement.
func (l *Listings) Commit(ctx context.Context, v *Vault) error {
	d := doubt{v.TransactionName(), v.Written()}
	if len(d.tables) == 0 {
		return v.Commit(ctx)
	}
	l.mutex.Lock()
	for _, table := range d.tables {
		e := l.entry(table)
		e.commits++
		e.current = false
	}
	l.mutex.Unlock()

	err := v.Commit(ctx)

	l.mutex.Lock()
	defer l.mutex.Unlock()
	if sqlerr.Is(err, sqlerr.ResolutionUnknown) {
		l.doubts = append(l.doubts, d)
	} else {
		l.ended(d.tables)
	}
	return err
}

// Resolve waits for each commit that was not acknowledged to end in storage, either
// way, so that its tables can be remembered again. It runs until ctx ends.
func (l *Listings) Resolve(ctx context.Context, newVault func() *Vault) {
	for ticks := time.Tick(250 * time.Millisecond); ctx.Err() == nil; <-ticks {
		l.mutex.Lock()
		doubts := slices.Clone(l.doubts)
		l.mutex.Unlock()
		for _, d := range doubts {
			v := newVault()
			err := v.Outlast(ctx, d.transaction)
			v.Close()
			if err != nil {
				break
			}
			l.mutex.Lock()
			l.doubts = l.doubts[1:]
			l.ended(d.tables)
			l.mutex.Unlock()
		}
	}
}

// The rest need the mutex.

func (l *Listings) tick() int64 {
	l.clock++
	return l.clock
}

// entryBytes is about what an entry takes with no listing.
const entryBytes = 1024

func (l *Listings) entry(table token.ID) *remembered {
	e := l.tables[table]
	if e == nil {
		e = new(remembered)
		l.tables[table] = e
		l.bytes += entryBytes
	}
	e.used = l.tick()
	return e
}

func (e *remembered) listingBytes() int {
	if e.listing == nil {
		return 0
	}
	return e.listing.bytes
}

func (l *Listings) ended(tables []token.ID) {
	for _, table := range tables {
		l.tables[table].commits--
		l.tables[table].changed = l.tick()
	}
	l.trim()
}

// trim forgets the tables that were used longest ago, until the rest fit.
func (l *Listings) trim() {
	for l.bytes > l.limit {
		var oldest *remembered
		var id token.ID
		for table, e := range l.tables {
			if e.commits == 0 && (oldest == nil || e.used < oldest.used) {
				oldest, id = e, table
			}
		}
		if oldest == nil {
			return
		}
		delete(l.tables, id)
		l.bytes -= entryBytes + oldest.listingBytes()
	}
}
