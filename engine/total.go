package engine

import (
	"context"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/topk"
)

// rankCount counts rows, under a pad that the proxy takes off.
func (s *session) rankCount(ctx context.Context, r *enginewire.Rank) (*enginewire.Total, error) {
	var total topk.Total
	cost, err := s.cryptod.Run(ctx, cryptodwire.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		total, err = topk.Count(party, &r.Token, s.storedPages(ctx), deadLanes(r))
		return err
	})
	if err != nil {
		return nil, err
	}
	return &enginewire.Total{Cost: wireCost(cost, total.Depth), Masked: uint64(total.Masked)}, nil
}
