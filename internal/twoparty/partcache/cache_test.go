package partcache

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/pir"
)

const (
	blockItems = 1024
	partBytes  = 2 * blockItems * 80
	room       = partBytes + 32<<10 // for one part, with what it costs to keep
)

// arrayOf returns an owner's array. Each part has two blocks, full of its number.
func arrayOf(owner byte, parts ...byte) pir.Array {
	array := pir.Array{Owner: token.ID{owner}}
	for _, number := range parts {
		array.Parts = append(array.Parts, pir.Part{ID: token.ID{number}, Items: 2 * blockItems})
	}
	return array
}

func blockOf(number byte) *pir.Block {
	var p pir.Packer
	for range blockItems {
		p.Add(bytes.Repeat([]byte{number}, 80))
	}
	return p.Take()
}

// use holds an array, fills what is missing, and checks what is there.
func use(t *testing.T, c *Cache, array pir.Array, purpose Purpose) *Hold {
	h := c.Hold(array, purpose)
	for part, p := range array.Parts {
		for i := 0; i < 2 && !h.Has(part); i++ {
			complete, err := h.Fill(part, blockOf(p.ID[0]))
			if err != nil || complete != (i == 1) {
				t.Errorf("block %d: %v, %v", i, complete, err)
			}
		}
	}
	verify(t, h)
	return h
}

func verify(t *testing.T, h *Hold) {
	for part, p := range h.array.Parts {
		if h.Sizes(part)[80] != p.Items {
			t.Errorf("the sizes are %v", h.Sizes(part))
		}
		found := 0
		_ = h.Each(part, func(b *pir.Block) error {
			found += bytes.Count(b.Data, p.ID[:1])
			return nil
		})
		if h.Has(part) && found != partBytes {
			t.Errorf("part %d has %d of its bytes", p.ID[0], found)
		}
	}
}

func wantMissing(t *testing.T, c *Cache, array pir.Array, want ...bool) {
	t.Helper()
	h := c.Hold(array, Needed)
	defer h.Release()
	if !slices.Equal(h.Missing(), want) {
		t.Errorf("missing %v, want %v", h.Missing(), want)
	}
}

func newCache(t *testing.T, limit int64) *Cache {
	c := New(limit)
	t.Cleanup(func() {
		c.Clear()
		if c.bytes != 0 || c.unheld.Len() != 0 {
			t.Errorf("%d bytes and %d entries are left", c.bytes, c.unheld.Len())
		}
	})
	return c
}

func TestEvictsTheLeastRecentlyUsed(t *testing.T) {
	c := newCache(t, 2*room)
	for _, part := range []byte{1, 2, 1, 3} {
		use(t, c, arrayOf(1, part), Needed).Release()
	}
	wantMissing(t, c, arrayOf(1, 1, 2, 3), false, true, false)
	wantMissing(t, c, arrayOf(2, 1), true)
}

func TestLargeArrayKeepsItsFirstParts(t *testing.T) {
	c, array := newCache(t, 2*room), arrayOf(1, 1, 2, 3, 4)
	for range 3 {
		use(t, c, array, Needed).Release()
		wantMissing(t, c, array, false, false, true, true)
	}
}

func TestForesightSparesWhatIsInUse(t *testing.T) {
	c := newCache(t, 2*room)
	use(t, c, arrayOf(1, 1), Needed).Release()
	use(t, c, arrayOf(1, 2, 3), Foreseen).Release()
	wantMissing(t, c, arrayOf(1, 1, 2, 3), false, false, true)
}

func TestForgottenPartsLastWhileHeld(t *testing.T) {
	c, array := newCache(t, 9*room), arrayOf(1, 1, 2, 3)
	h := use(t, c, array, Needed)
	c.Forget(arrayOf(1, 1))
	c.ForgetOthers(arrayOf(1, 1, 2))
	wantMissing(t, c, array, true, false, true)
	verify(t, h)
	h.Release()
	if c.bytes > room {
		t.Errorf("one part takes %d bytes", c.bytes)
	}
}

func TestUnfinishedPartIsDropped(t *testing.T) {
	c, array := newCache(t, room), arrayOf(1, 1)
	array.Parts[0].Items--
	h := c.Hold(array, Needed)
	_, first := h.Fill(0, blockOf(1))
	_, second := h.Fill(0, blockOf(1))
	h.Release()
	if first != nil || second == nil || c.Knows(array.Owner) || c.bytes != 0 {
		t.Errorf("got %v and %v, and %d bytes", first, second, c.bytes)
	}
}

func TestConcurrentUse(t *testing.T) {
	c := newCache(t, 3*room)
	var users sync.WaitGroup
	for seed := range uint64(4) {
		users.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 100 {
				first := byte(1 + random.IntN(4))
				use(t, c, arrayOf(1, first, first+1), Needed).Release()
				if random.IntN(5) == 0 {
					c.Forget(arrayOf(1, first))
				}
			}
		})
	}
	users.Wait()
	if c.bytes > c.limit {
		t.Errorf("%d bytes are used of %d", c.bytes, c.limit)
	}
}
