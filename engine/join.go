package engine

import (
	"context"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/twoparty/join"
	"blindrank/internal/twoparty/mpc"
)

// rankTop ranks a join, and returns its winners as only the proxy can read them.
func (s *session) rankTop(ctx context.Context, r *enginewire.Rank) (*enginewire.Packed, error) {
	var answer join.Answer
	cost, err := s.cryptod.Run(ctx, cryptodwire.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		answer, err = join.Rank(party, &r.Token, s.storedPages(ctx), deadLanes(r))
		return err
	})
	return &enginewire.Packed{Cost: wireCost(cost, answer.Rows), Words: answer.Masked}, err
}
