// Package partcache keeps the parts of arrays in memory, for private fetches to pass over.
// The engine and cryptod each have one.
//
// A part never changes and its name is never used again, so an entry cannot be stale,
// and any can be lost. A fetch takes a [Hold] on its array, which keeps the parts
// that are there from being evicted. Those that are not take the room of the least
// recently used. An array that is too large therefore keeps the parts that it has,
// and the rest pass through.
//
// Large blocks lie outside Go's heap, so the collector leaves no headroom for them,
// and their memory goes back to the system at once.
package partcache

import (
	"container/list"
	"sync"
	"time"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/pir"
)

const (
	// DefaultBytes has room for ten million rows of 80 bytes.
	DefaultBytes = 1 << 30
	// entryBytes is what an entry takes besides its blocks.
	entryBytes = 512
)

// A Cache is safe for concurrent use.
type Cache struct {
	limit int64

	mutex   sync.Mutex
	bytes   int64 // of all entries, also those that are being filled, or forgotten but held
	entries map[token.ID]map[pir.Part]*entry
	unheld  list.List // of entries, the least recently used first
}

// An entry is what is known of one part. Once listed, only its last three fields change.
type entry struct {
	owner  token.ID
	part   pir.Part
	sizes  pir.Sizes
	blocks []block // none if there was no room
	bytes  int64

	holders  int
	released time.Time
	element  *list.Element // in unheld
}

// New returns an empty cache of so many bytes.
func New(limit int64) *Cache {
	limitBytes.Set(float64(limit))
	return &Cache{limit: limit, entries: map[token.ID]map[pir.Part]*entry{}}
}

// Knows reports whether the cache has an entry for any of an owner's parts.
func (c *Cache) Knows(owner token.ID) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.entries[owner] != nil
}

// Forget drops an array's parts. Those who hold them can go on reading them.
func (c *Cache) Forget(array pir.Array) {
	refreshes.Inc()
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, part := range array.Parts {
		if e := c.entries[array.Owner][part]; e != nil {
			c.unlist(e)
		}
	}
}

// ForgetOthers drops those of an owner's parts that are not in an array.
func (c *Cache) ForgetOthers(array pir.Array) {
	current := map[pir.Part]bool{}
	for _, part := range array.Parts {
		current[part] = true
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for part, e := range c.entries[array.Owner] {
		if !current[part] {
			c.unlist(e)
		}
	}
}

// Clear drops every part. A cache must be cleared for its memory to be freed.
func (c *Cache) Clear() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, parts := range c.entries {
		for _, e := range parts {
			c.unlist(e)
		}
	}
}

// The callers of the methods below hold the mutex.

// list makes a held entry the one for its part.
func (c *Cache) list(e *entry) {
	if old := c.entries[e.owner][e.part]; old != nil {
		c.unlist(old)
	}
	if c.entries[e.owner] == nil {
		c.entries[e.owner] = map[pir.Part]*entry{}
	}
	c.entries[e.owner][e.part] = e
}

// unlist forgets a listed entry, and frees it unless it is held.
func (c *Cache) unlist(e *entry) {
	delete(c.entries[e.owner], e.part)
	if len(c.entries[e.owner]) == 0 {
		delete(c.entries, e.owner)
	}
	if e.holders == 0 {
		c.unheld.Remove(e.element)
		c.shrink(e, 0)
	}
}

// hold returns a part's entry, held, or nil if it has none.
func (c *Cache) hold(owner token.ID, part pir.Part) *entry {
	e := c.entries[owner][part]
	if e == nil {
		return nil
	}
	if e.holders == 0 {
		c.unheld.Remove(e.element)
	}
	e.holders++
	return e
}

// release undoes hold. It takes nil too.
func (c *Cache) release(e *entry) {
	if e == nil {
		return
	}
	e.holders--
	switch {
	case e.holders > 0:
	case c.entries[e.owner][e.part] != e:
		c.shrink(e, 0)
	default:
		e.released = time.Now()
		e.element = c.unheld.PushBack(e)
	}
}

// makeRoom evicts entries that have lain unused for some time, until so many more
// bytes fit. It reports whether they do.
func (c *Cache) makeRoom(bytes int64, unused time.Duration) bool {
	for c.bytes+bytes > c.limit && c.unheld.Len() > 0 {
		oldest := c.unheld.Front().Value.(*entry)
		if time.Since(oldest.released) < unused {
			break
		}
		c.unlist(oldest)
		evictions.Inc()
	}
	return c.bytes+bytes <= c.limit
}

// charge adds to the bytes that an entry takes.
func (c *Cache) charge(e *entry, bytes int64) {
	e.bytes += bytes
	c.bytes += bytes
	usedBytes.Add(float64(bytes))
}

// shrink frees an entry's blocks, and leaves it charged with so many bytes.
func (c *Cache) shrink(e *entry, bytes int64) {
	for _, b := range e.blocks {
		b.free()
	}
	e.blocks = nil
	c.charge(e, bytes-e.bytes)
}
