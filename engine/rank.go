package engine

import (
	"context"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/sketch"
	"blindrank/internal/twoparty/total"
)

// rank runs a token, and returns the reply for its operation.
func (s *session) rank(ctx context.Context, r *enginewire.Rank) (codec.Message, error) {
	switch r.Token.Operation {
	case token.Sample:
		s.foreseeFetch(&r.Token)
		return s.sample(ctx, &r.Token)
	case token.Sieve:
		return s.sieve(ctx, r)
	case token.Count:
		return s.rankCount(ctx, r)
	}
	s.foreseeFetch(&r.Token)
	return s.rankTop(ctx, r)
}

// sample sends S1's shares of a report. S2 has no part in it.
func (s *session) sample(ctx context.Context, t *token.Token) (*enginewire.Packed, error) {
	records, err := sketch.Read(&t.Tables[0], t.Report, s.storedPages(ctx), mpc.S1)
	return &enginewire.Packed{Words: records.Pack()}, err
}

func (s *session) sieve(ctx context.Context, r *enginewire.Rank) (*enginewire.Packed, error) {
	var packed []uint64
	cost, err := s.withS2(ctx, r, func(party *mpc.Party) (err error) {
		packed, err = sketch.Sieve(party, &r.Token, s.storedPages(ctx), r.Dead[0])
		return err
	})
	return &enginewire.Packed{Cost: wireCost(cost, r.Token.Tables[0].Rows()), Words: packed}, err
}

// rankTop ranks a join, and returns its winners as only the proxy can read them.
func (s *session) rankTop(ctx context.Context, r *enginewire.Rank) (*enginewire.Packed, error) {
	var answer join.Answer
	cost, err := s.withS2(ctx, r, func(party *mpc.Party) (err error) {
		answer, err = join.Rank(party, &r.Token, s.storedPages(ctx), deadLanes(r))
		return err
	})
	return &enginewire.Packed{Cost: wireCost(cost, answer.Rows), Words: answer.Masked}, err
}

// rankCount counts rows and adds up sums, under pads that the proxy takes off.
func (s *session) rankCount(ctx context.Context, r *enginewire.Rank) (*enginewire.Total, error) {
	if total.Linear(&r.Token) {
		return s.addUpAlone(ctx, r)
	}
	var answer total.Answer
	cost, err := s.withS2(ctx, r, func(party *mpc.Party) (err error) {
		answer, err = total.Run(party, &r.Token, s.storedPages(ctx), deadLanes(r))
		return err
	})
	if err != nil {
		return nil, err
	}
	reply := &enginewire.Total{Cost: wireCost(cost, answer.Rows)}
	for i, padded := range answer.Padded {
		reply.Totals = append(reply.Totals, enginewire.Padded{Value: padded, Width: answer.Widths[i]})
	}
	return reply, nil
}

// addUpAlone sends S1's shares of totals in which S2 has no part.
func (s *session) addUpAlone(ctx context.Context, r *enginewire.Rank) (*enginewire.Total, error) {
	shares, err := total.Shares(mpc.S1, &r.Token, s.storedPages(ctx), r.Dead[0])
	reply := &enginewire.Total{Cost: enginewire.Cost{Depth: int64(r.Token.Tables[0].Rows())}}
	for _, share := range shares {
		reply.Totals = append(reply.Totals, enginewire.Padded{Value: share, Width: 64})
	}
	return reply, err
}

// withS2 takes S1's part in a token, while cryptod takes S2's.
func (s *session) withS2(ctx context.Context, r *enginewire.Rank, play func(*mpc.Party) error) (mpc.Cost, error) {
	return s.cryptod.Run(ctx, cryptodwire.KindRank, r.ForS2, play)
}

// storedPages reads S1's shares from storage, or its cache.
func (s *session) storedPages(ctx context.Context) scan.Pages {
	return s.pages.Over(func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		return s.store.Pages(ctx, table, name, visit)
	})
}

func deadLanes(r *enginewire.Rank) [][]int {
	dead := make([][]int, len(r.Dead))
	for i, lanes := range r.Dead {
		dead[i] = lanes
	}
	return dead
}

func wireCost(cost mpc.Cost, depth int) enginewire.Cost {
	return enginewire.Cost{Depth: int64(depth), ANDs: cost.ANDs, Rounds: cost.Rounds, Bytes: cost.Bytes}
}
