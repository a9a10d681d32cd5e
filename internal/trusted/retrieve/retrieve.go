// Package retrieve is the proxy's part in private fetches: it gets sealed items from
// arrays that both servers hold. Package pir has the cryptography.
//
// One round trip serves all arrays, unless one of three things happens:
//
//   - A wanted item is oversize, and so comes back empty. A second query asks for the
//     oversize items alone. Their number, padded to a power of two, is the only thing
//     that a server sees depend on what was wanted.
//   - The answer would be too large for a server's memory. The items are then asked for
//     in several queries, by their public count.
//   - The answer does not open. All starts again, once, with the caches refreshed.
package retrieve

import (
	"context"
	"errors"
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/twoparty/pir"
)

// A Want is some items of an array.
type Want struct {
	Array   pir.Array
	Indexes []int // distinct
	// Count is how many items the servers see asked for. It is at least len(Indexes).
	Count int
	// Open is given the item for Indexes[place], padded with zeros, and may keep it. It
	// returns seal.ErrAltered for one that is not authentic, and may be called again.
	Open func(place int, item []byte) error
}

// Servers is how to reach them.
type Servers struct {
	Do        func(context.Context, engineclient.Call) error
	SealForS2 func(transport.Kind, codec.Message) []byte
}

// Items fetches what is wanted, and returns what that took between the servers.
func (s Servers) Items(ctx context.Context, wants []Want) (enginewire.Cost, error) {
	var cost enginewire.Cost
	err := s.attempt(ctx, wants, false, &cost)
	if errors.Is(err, seal.ErrAltered) {
		err = s.attempt(ctx, wants, true, &cost)
	}
	return cost, err
}

func (s Servers) attempt(ctx context.Context, wants []Want, refresh bool, cost *enginewire.Cost) error {
	var tasks []*task
	for i := range wants {
		tasks = append(tasks, newTask(&wants[i], refresh))
	}
	for {
		tasks = slices.DeleteFunc(tasks, (*task).done)
		if len(tasks) == 0 {
			return nil
		}
		reply, err := s.ask(ctx, tasks)
		if err != nil {
			return err
		}
		cost.Rounds += reply.Rounds
		cost.Bytes += reply.Bytes
		for i, t := range tasks {
			if err := t.take(&reply.Answers[i]); err != nil {
				return err
			}
		}
	}
}

// ask sends each task's next query, in one round trip.
func (s Servers) ask(ctx context.Context, tasks []*task) (*enginewire.Fetched, error) {
	var request enginewire.PrivateFetch
	var reply enginewire.Fetched
	call := engineclient.Call{Kind: enginewire.KindFetchPrivate, Request: &request, Reply: &reply}
	// Keys are made afresh for each sending, so that no pad of S2's can serve twice.
	call.Prepare = func() {
		request = enginewire.PrivateFetch{}
		var seeds cryptodwire.Seeds
		for _, t := range tasks {
			q := t.ask()
			r := enginewire.Retrieval{Request: pir.Request{Array: t.Array, Query: q.Query}, Seed: q.Seeds[pir.S1]}
			request.Retrievals = append(request.Retrievals, r)
			request.Refresh = request.Refresh || t.refresh
			seeds = append(seeds, cryptodwire.BoundSeed{Seed: q.Seeds[pir.S2], Digest: r.Digest()})
		}
		request.ForS2 = s.SealForS2(cryptodwire.KindFetch, &seeds)
	}
	// No row is opened yet: giving up at a damaged one would show that it was wanted.
	call.OnRow = func(row enginewire.Row) error {
		for _, t := range tasks {
			t.offer(row)
		}
		return nil
	}
	if err := s.Do(ctx, call); err != nil {
		return nil, err
	}
	if len(reply.Answers) != len(tasks) {
		return nil, seal.ErrAltered
	}
	return &reply, nil
}
