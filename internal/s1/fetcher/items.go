package fetcher

import (
	"context"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/twoparty/partcache"
	"blindrank/internal/twoparty/pir"
)

const (
	// batchItems is about how many items are asked of a source at once.
	batchItems = 1 << 16
	// patience is how long a fetch waits for another to read what both need. The other may
	// be waiting in turn, for a lock in storage that this one's transaction has.
	patience = 2 * time.Second
)

var errCount = sqlerr.New(sqlerr.DataCorrupted, "Restore storage from a backup.", "a stored run does not have its number of rows")

// items is an array's items: from the cache where it has them, and else from the source.
type items struct {
	array  pir.Array
	source Source
	hold   *partcache.Hold
	owner  *owner
	packer pir.Packer
	close  func()
}

func (f *Fetcher) open(source Source, array pir.Array, purpose partcache.Purpose) *items {
	hold := f.cache.Hold(array, purpose)
	owner, leave := f.owners.enter(array.Owner)
	return &items{array: array, source: source, hold: hold, owner: owner, close: func() {
		hold.Release()
		leave()
	}}
}

// sizes counts the items by size, and so first reads the parts that the cache does not know.
func (it *items) sizes(ctx context.Context) (pir.Sizes, error) {
	sizes := pir.Sizes{}
	for part := range it.array.Parts {
		if err := it.learn(ctx, part); err != nil {
			return nil, err
		}
		sizes.Merge(it.hold.Sizes(part))
	}
	return sizes, nil
}

// learn reads a part if it is unknown, with a batch of those after it. Fetches of one
// owner take turns at this, so that each part is read once.
func (it *items) learn(ctx context.Context, part int) error {
	unknown := func(part int) bool { return it.hold.Sizes(part) == nil }
	if !unknown(part) {
		return nil
	}
	select {
	case it.owner.reading <- struct{}{}:
		defer func() { <-it.owner.reading }()
	case <-time.After(patience):
	case <-ctx.Done():
		return ctx.Err()
	}
	it.hold.Update()
	return it.read(ctx, part, it.batchEnd(part, unknown), func(int, *pir.Block) error { return nil })
}

// batchEnd returns where a batch of wanted parts ends, that starts with first.
func (it *items) batchEnd(first int, wanted func(part int) bool) int {
	end := first
	for n := 0; end < len(it.array.Parts) && wanted(end) && n < batchItems; end++ {
		n += it.array.Parts[end].Items
	}
	return end
}

// A blockVisitor is given a block, which is valid only during the call, and its part's index.
type blockVisitor func(part int, b *pir.Block) error

// each visits every block in order.
func (it *items) each(ctx context.Context, visit blockVisitor) error {
	for part := 0; part < len(it.array.Parts); {
		end := max(part+1, it.batchEnd(part, func(part int) bool { return !it.hold.Has(part) }))
		if err := it.visit(ctx, part, end, visit); err != nil {
			return err
		}
		part = end
	}
	return nil
}

// visit visits the blocks of one part that is cached, or of some that are not.
func (it *items) visit(ctx context.Context, first, end int, visit blockVisitor) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if !it.hold.Has(first) {
		return it.read(ctx, first, end, visit)
	}
	return it.hold.Each(first, func(b *pir.Block) error { return visit(first, b) })
}

// read visits the blocks of some parts from the source, and caches them if there is room.
func (it *items) read(ctx context.Context, first, end int, visit blockVisitor) error {
	if first == end {
		return nil
	}
	part, position := first, 0
	err := it.source.Read(ctx, pir.Array{Owner: it.array.Owner, Parts: it.array.Parts[first:end]}, func(item []byte) error {
		if part == end {
			return errCount
		}
		it.packer.Add(item)
		position++
		if position < it.array.Parts[part].Items && !it.packer.Full() {
			return nil
		}
		b := it.packer.Take()
		complete, err := it.hold.Fill(part, b)
		if err != nil {
			return err
		}
		if err := visit(part, b); err != nil {
			return err
		}
		if complete {
			part, position = part+1, 0
		}
		return nil
	})
	if err == nil && part < end {
		return errCount
	}
	return err
}
