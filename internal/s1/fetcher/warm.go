package fetcher

import (
	"context"
	"errors"
	"time"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/partcache"
	"blindrank/internal/twoparty/pir"
)

const (
	// minWarm is the fewest items that are worth caching before a fetch needs them.
	minWarm = 4096
	// settle is how long writes must have paused, so that warming does not slow a load.
	settle = time.Second
)

// errOvertaken ends warming once a fetch is doing the same work.
var errOvertaken = errors.New("a fetch has begun")

// Wrote says that a transaction has ended which stored so many items of an owner's,
// or dropped it. If they were many, both caches are brought up to date. So they are if
// parts were replaced, and some are cached.
func (f *Fetcher) Wrote(owner token.ID, items int, replaced bool) {
	if items >= minWarm || replaced && f.cache.Knows(owner) {
		f.warmer.schedule(owner, settle, true)
	}
}

// Foresee says that a fetch from an owner may follow. The first time that a large
// part is named so, both caches start to fill.
func (f *Fetcher) Foresee(owner token.ID, part pir.Part) {
	if part.Items >= minWarm && f.warmer.isNew(part.ID) {
		f.warmer.schedule(owner, 0, false)
	}
}

// warm gives both caches the owner's committed parts, for as long as each has room.
// With tidy it also drops the owner's other parts.
func (f *Fetcher) warm(ctx context.Context, source Source, owner token.ID, tidy bool) error {
	array, err := source.List(ctx, owner)
	if err != nil {
		return err
	}
	if tidy {
		f.cache.ForgetOthers(array)
	}
	it := f.open(source, array, partcache.Foreseen)
	defer it.close()
	for part := range array.Parts {
		if it.shared() {
			break
		}
		if err := it.learn(ctx, part); err != nil {
			return err
		}
		if !it.hold.Has(part) {
			break
		}
	}
	return f.links.use(ctx, func(l *link) error { return offer(ctx, l, it, tidy) })
}

// shared reports whether anything else has the same owner's items open.
func (it *items) shared() bool { return it.owner.users.Load() > 1 }

// offer sends S2 the parts that it lacks, until it has no more room.
func offer(ctx context.Context, l *link, it *items, complete bool) error {
	missing, err := l.start(cryptodwire.KindOffer, &cryptodwire.Offer{Array: it.array, Complete: complete}, len(it.array.Parts))
	if err != nil {
		return err
	}
	for part := range missing {
		if !missing[part] {
			continue
		}
		if it.shared() {
			return errOvertaken
		}
		err := it.visit(ctx, part, part+1, func(_ int, b *pir.Block) error { return l.write(cryptodwire.KindBlock, b) })
		if err != nil {
			return err
		}
		var kept cryptodwire.Kept
		err = l.expect(cryptodwire.KindKept, &kept)
		if err != nil || !kept {
			return err
		}
	}
	return nil
}
