package partcache

import (
	"errors"
	"time"

	"blindrank/internal/twoparty/pir"
)

var errOverrun = errors.New("a part has more items than its array says")

// A Purpose is why an array is held.
type Purpose int

const (
	// Needed is for a fetch, which evicts whatever is not held.
	Needed Purpose = iota
	// Foreseen is for filling ahead of time, which spares what was used in the last minute.
	Foreseen
)

// A Hold keeps an array's parts in the cache until it is released. Parts go by their
// index in the array. It is not safe for concurrent use.
type Hold struct {
	cache   *Cache
	array   pir.Array
	spare   time.Duration // how lately an entry must have been used, not to be evicted
	entries []*entry      // nil where a part is unknown

	filling *entry // the part whose blocks are coming, if any
	filled  int    // its items so far
	crowded bool   // there was no room for one of its blocks
}

// Hold starts a hold, which must be released.
func (c *Cache) Hold(array pir.Array, purpose Purpose) *Hold {
	h := &Hold{cache: c, array: array, entries: make([]*entry, len(array.Parts))}
	h.Update()
	if purpose == Foreseen {
		h.spare = time.Minute
		return h
	}
	found := 0
	for part := range array.Parts {
		if h.Has(part) {
			found++
		}
	}
	hits.Add(float64(found))
	misses.Add(float64(len(array.Parts) - found))
	return h
}

// Update takes in the unknown parts that others have filled since.
func (h *Hold) Update() {
	h.cache.mutex.Lock()
	defer h.cache.mutex.Unlock()
	for i, part := range h.array.Parts {
		if h.entries[i] == nil {
			h.entries[i] = h.cache.hold(h.array.Owner, part)
		}
	}
}

// Release ends the hold. Its blocks must no longer be used.
func (h *Hold) Release() {
	h.cache.mutex.Lock()
	defer h.cache.mutex.Unlock()
	h.cache.release(h.filling)
	for _, e := range h.entries {
		h.cache.release(e)
	}
	h.filling, h.entries = nil, nil
	h.cache.makeRoom(0, 0) // the entries without blocks were let in regardless
}

// Sizes returns the sizes of a part's items, or nil if it is unknown. They are
// remembered also of a part that there was no room for.
func (h *Hold) Sizes(part int) pir.Sizes {
	if h.entries[part] == nil {
		return nil
	}
	return h.entries[part].sizes
}

// Has reports whether a part's blocks are held.
func (h *Hold) Has(part int) bool { return h.entries[part] != nil && h.entries[part].blocks != nil }

// Missing says of each part whether Has is false.
func (h *Hold) Missing() []bool {
	missing := make([]bool, len(h.entries))
	for part := range missing {
		missing[part] = !h.Has(part)
	}
	return missing
}

// Each visits the blocks of a part that the hold has.
func (h *Hold) Each(part int, visit func(*pir.Block) error) error {
	blocks := h.entries[part].blocks
	for i := range blocks {
		if err := visit(&blocks[i].Block); err != nil {
			return err
		}
	}
	return nil
}

// Fill copies a part's next block if there is room, and reports whether it was the
// last. One part must be complete before another is begun.
func (h *Hold) Fill(part int, b *pir.Block) (complete bool, err error) {
	if h.filling == nil {
		h.begin(part)
	}
	e := h.filling
	h.filled += b.Items
	if h.filled > e.part.Items {
		return false, errOverrun
	}
	e.sizes.Count(b)
	filledBytes.Add(float64(len(b.Data)))
	if h.reserve(footprint(b)) {
		e.blocks = append(e.blocks, copyBlock(b))
	}
	if h.filled < e.part.Items {
		return false, nil
	}
	h.finish(part)
	return true, nil
}

func (h *Hold) begin(part int) {
	h.filling = &entry{owner: h.array.Owner, part: h.array.Parts[part], sizes: pir.Sizes{}, holders: 1}
	h.filled, h.crowded = 0, false
	h.cache.mutex.Lock()
	defer h.cache.mutex.Unlock()
	h.cache.charge(h.filling, entryBytes)
}

// reserve takes room for a block of the part being filled. If there is none, the part
// gives up the blocks that it has.
func (h *Hold) reserve(bytes int64) bool {
	h.cache.mutex.Lock()
	defer h.cache.mutex.Unlock()
	h.crowded = h.crowded || !h.cache.makeRoom(bytes, h.spare)
	if h.crowded {
		h.cache.shrink(h.filling, entryBytes)
		return false
	}
	h.cache.charge(h.filling, bytes)
	return true
}

// finish lists the part that has been filled, unless another hold was quicker to keep it.
func (h *Hold) finish(part int) {
	c, e := h.cache, h.filling
	c.mutex.Lock()
	defer c.mutex.Unlock()
	h.filling = nil
	c.release(h.entries[part])
	if rival := c.entries[e.owner][e.part]; rival != nil && rival.blocks != nil {
		c.release(e)
		h.entries[part] = c.hold(e.owner, e.part)
		return
	}
	c.list(e)
	h.entries[part] = e
}
