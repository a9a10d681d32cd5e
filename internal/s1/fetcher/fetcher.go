// Package fetcher is S1's part in private fetches, whose cryptography is in package pir.
//
// A fetch passes over every item of its arrays, in both servers. The engine reads the
// items from a [Source] into its cache, and sends cryptod those that cryptod's own cache
// lacks. What does not fit a cache passes through it, a block at a time. Both caches are
// also filled in the background, when a fetch is likely to come.
//
// All that happens here follows from the items' sizes, the queries' shapes and what
// the caches hold.
package fetcher

import (
	"context"
	"crypto/subtle"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/partcache"
	"blindrank/internal/twoparty/pir"
)

const (
	// wholeSlack is how many more bytes the proxy may be sent, to leave S2 out of a fetch.
	wholeSlack = 16 << 10
	// rowOverhead is what names an item that is sent as it is.
	rowOverhead = 24
)

// A Source has the arrays' items.
type Source interface {
	// Read visits an array's items in order. An item is valid only during the call.
	Read(ctx context.Context, array pir.Array, visit func(item []byte) error) error
	// List returns the parts that an owner has now: none, if it is gone.
	List(ctx context.Context, owner token.ID) (pir.Array, error)
}

// A Fetcher is safe for concurrent use.
type Fetcher struct {
	cache  *partcache.Cache
	links  *links
	owners owners
	warmer *warmer
}

// New returns a fetcher with a cache of so many bytes, which it fills in the background
// from a source. It must be closed.
func New(ctx context.Context, cryptods *transport.Peers, background Source, cacheBytes int64) *Fetcher {
	f := &Fetcher{cache: partcache.New(cacheBytes), links: newLinks(cryptods)}
	f.warmer = startWarmer(ctx, func(ctx context.Context, owner token.ID, tidy bool) error {
		return f.warm(ctx, background, owner, tidy)
	})
	return f
}

// Close drops the links and the cache. No fetch may be running.
func (f *Fetcher) Close() {
	f.warmer.stop()
	f.links.close()
	f.cache.Clear()
}

// A job is a retrieval that takes both servers.
type job struct {
	items  *items
	answer *enginewire.Answer
	*enginewire.Retrieval
}

// Fetch answers a request. It sends the items of an answer that is Whole as it goes.
func (f *Fetcher) Fetch(ctx context.Context, source Source, request *enginewire.PrivateFetch, send func(enginewire.Row) error) (enginewire.Fetched, error) {
	reply := enginewire.Fetched{Answers: make([]enginewire.Answer, len(request.Retrievals))}
	forS2 := cryptodwire.Fetch{Sealed: request.ForS2, Refresh: request.Refresh}
	var jobs []job
	for i := range request.Retrievals {
		r, answer := &request.Retrievals[i], &reply.Answers[i]
		if request.Refresh {
			f.cache.Forget(r.Array)
		}
		it := f.open(source, r.Array, partcache.Needed)
		defer it.close()
		sizes, err := it.sizes(ctx)
		if err != nil {
			return reply, err
		}
		*answer = choose(&r.Query, sizes)
		switch answer.Form {
		case enginewire.Whole:
			if err := sendWhole(ctx, it, r.Query.Above, answer.Width, send); err != nil {
				return reply, err
			}
		case enginewire.Summed:
			jobs = append(jobs, job{it, answer, r})
			forS2.Jobs = append(forS2.Jobs, cryptodwire.Job{Number: i, Request: r.Request, Width: answer.Width})
		}
	}
	if len(jobs) == 0 {
		return reply, nil
	}
	err := f.links.use(ctx, func(l *link) (err error) {
		reply.Cost, err = runJobs(ctx, l, &forS2, jobs)
		return err
	})
	return reply, err
}

// choose picks an answer's width and form.
func choose(q *pir.Query, sizes pir.Sizes) enginewire.Answer {
	answer := enginewire.Answer{Form: enginewire.Summed, Width: sizes.Width(q.Above)}
	items, bytes := sizes.Between(q.Above, answer.Width)
	switch {
	case q.Count == 0 || bytes+items*rowOverhead <= q.Slots()*answer.Width+wholeSlack:
		answer.Form = enginewire.Whole
	case q.Most(answer.Width) < q.Count:
		answer.Form = enginewire.TooWide
	}
	return answer
}

// sendWhole sends the items that are longer than above, and fit a width.
func sendWhole(ctx context.Context, it *items, above, width int, send func(enginewire.Row) error) error {
	var next enginewire.Handle
	return it.each(ctx, func(part int, b *pir.Block) error {
		if id := it.array.Parts[part].ID; id != next.Run {
			next = enginewire.Handle{Run: id}
		}
		return b.Each(func(item []byte) error {
			row := enginewire.Row{Handle: next, Sealed: item}
			next.Position++
			if len(item) <= above || len(item) > width {
				return nil
			}
			return send(row)
		})
	})
}

// runJobs gives each job's answer its sums.
func runJobs(ctx context.Context, l *link, request *cryptodwire.Fetch, jobs []job) (cost enginewire.Cost, err error) {
	before, parts := l.conn.Bytes(), 0
	for _, j := range jobs {
		parts += len(j.Array.Parts)
	}
	// S2 starts its pass as it replies, so waiting for this delays no answer.
	missing, err := l.start(cryptodwire.KindFetch, request, parts)
	if err != nil {
		return cost, err
	}
	cost.Rounds = 1
	for _, j := range jobs {
		own := missing[:len(j.Array.Parts)]
		missing = missing[len(own):]
		if slices.Contains(own, true) {
			cost.Rounds++
		}
		j.answer.Sums, err = j.run(ctx, l, own)
		if err != nil {
			return cost, err
		}
	}
	cost.Bytes = l.conn.Bytes() - before
	return cost, nil
}

// run passes over the items, sends S2 the parts that it is missing, and combines the sums.
func (j job) run(ctx context.Context, l *link, missing []bool) ([]byte, error) {
	pass, err := pir.NewPass(&j.Query, pir.S1, j.Seed, j.answer.Width)
	if err != nil {
		return nil, err
	}
	err = j.items.each(ctx, func(part int, b *pir.Block) error {
		if missing[part] {
			if err := l.write(cryptodwire.KindBlock, b); err != nil {
				return err
			}
		}
		return pass.Add(b)
	})
	if err != nil {
		return nil, err
	}
	sums, err := pass.Finish()
	if err != nil {
		return nil, err
	}
	var theirs cryptodwire.Sums
	if err := l.expect(cryptodwire.KindSums, &theirs); err != nil {
		return nil, err
	}
	if len(theirs) != len(sums) {
		return nil, l.describe(codec.ErrMalformed)
	}
	subtle.XORBytes(sums, sums, theirs)
	return sums, nil
}
