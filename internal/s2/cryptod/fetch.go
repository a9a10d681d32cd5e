package cryptod

import (
	"context"
	"errors"
	"fmt"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/partcache"
	"blindrank/internal/twoparty/pir"
)

var errUnbound = errors.New("the fetch is not the one that the proxy sealed")

// serveFetches answers a link for private fetches, starting with the frame given.
func (s *server) serveFetches(ctx context.Context, conn *transport.Conn, kind transport.Kind, payload []byte) (err error) {
	for {
		switch kind {
		case cryptodwire.KindFetch:
			err = s.fetch(ctx, conn, payload)
		case cryptodwire.KindOffer:
			err = s.takeOffer(conn, payload)
		default:
			err = fmt.Errorf("%w of kind %d", codec.ErrMalformed, kind)
		}
		if err != nil {
			return err
		}
		kind, payload, err = awaitRequest(ctx, conn)
		if err != nil {
			return err
		}
	}
}

// fetch plays S2's part in a private fetch.
func (s *server) fetch(ctx context.Context, conn *transport.Conn, payload []byte) error {
	var request cryptodwire.Fetch
	if err := codec.Decode(payload, &request); err != nil {
		return err
	}
	seeds, err := s.openSeeds(&request)
	if err != nil {
		refusedTokens.Inc()
		return refuseToken(conn, err)
	}
	acceptedTokens.Inc()

	holds := make([]*partcache.Hold, len(request.Jobs))
	var missing cryptodwire.Missing
	for i, job := range request.Jobs {
		if request.Refresh {
			s.cache.Forget(job.Array)
		}
		holds[i] = s.cache.Hold(job.Array, partcache.Needed)
		defer holds[i].Release()
		missing = append(missing, holds[i].Missing()...)
	}
	if err := conn.Write(cryptodwire.KindMissing, &missing); err != nil {
		return err
	}
	for i, job := range request.Jobs {
		sums, err := sum(ctx, conn, &job, seeds[job.Number].Seed, holds[i])
		if err != nil {
			return err
		}
		if err := conn.Write(cryptodwire.KindSums, &sums); err != nil {
			return err
		}
	}
	return nil
}

// openSeeds unseals a fetch's seeds, once, and checks that they are for its jobs.
func (s *server) openSeeds(request *cryptodwire.Fetch) (seeds cryptodwire.Seeds, err error) {
	key := cryptodwire.KeyFor(cryptodwire.KindFetch, s.keys.Token, s.keys.Mask)
	if err := s.tokens.Open(key, request.Sealed, &seeds); err != nil {
		return nil, err
	}
	for _, job := range request.Jobs {
		if job.Number >= len(seeds) || seeds[job.Number].Digest != job.Digest() {
			return nil, errUnbound
		}
	}
	return seeds, nil
}

// sum passes over a job's array, whose missing parts come from the engine.
func sum(ctx context.Context, conn *transport.Conn, job *cryptodwire.Job, seed pir.Seed, hold *partcache.Hold) (cryptodwire.Sums, error) {
	pass, err := pir.NewPass(&job.Query, pir.S2, seed, job.Width)
	if err != nil {
		return nil, err
	}
	for part := range job.Array.Parts {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if hold.Has(part) {
			err = hold.Each(part, pass.Add)
		} else {
			err = receive(conn, hold, part, pass.Add)
		}
		if err != nil {
			return nil, err
		}
	}
	return pass.Finish()
}

// receive visits one part's blocks as they come, and caches them if there is room.
func receive(conn *transport.Conn, hold *partcache.Hold, part int, visit func(*pir.Block) error) error {
	for complete := false; !complete; {
		var block pir.Block
		err := cryptodwire.Expect(conn, cryptodwire.KindBlock, &block)
		if err != nil {
			return err
		}
		complete, err = hold.Fill(part, &block)
		if err != nil {
			return err
		}
		if err := visit(&block); err != nil {
			return err
		}
	}
	return nil
}

// takeOffer caches the parts that it lacks, for as long as there is room.
func (s *server) takeOffer(conn *transport.Conn, payload []byte) error {
	var offer cryptodwire.Offer
	if err := codec.Decode(payload, &offer); err != nil {
		return err
	}
	if offer.Complete {
		s.cache.ForgetOthers(offer.Array)
	}
	hold := s.cache.Hold(offer.Array, partcache.Foreseen)
	defer hold.Release()
	missing := cryptodwire.Missing(hold.Missing())
	if err := conn.Write(cryptodwire.KindMissing, &missing); err != nil {
		return err
	}
	for part := range missing {
		if !missing[part] {
			continue
		}
		if err := receive(conn, hold, part, func(*pir.Block) error { return nil }); err != nil {
			return err
		}
		kept := cryptodwire.Kept(hold.Has(part))
		err := conn.Write(cryptodwire.KindKept, &kept)
		if err != nil || !kept {
			return err
		}
	}
	return nil
}
