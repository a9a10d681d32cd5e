package engine

import (
	"context"

	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/topk"
)

// rankTop selects the winners, and sends their sealed rows, table by table.
func (s *session) rankTop(ctx context.Context, r *enginewire.Rank) (*enginewire.Winners, error) {
	var winners topk.Winners
	cost, err := s.cryptod.Run(ctx, cryptodwire.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		winners, err = topk.Top(party, &r.Token, s.storedPages(ctx), deadLanes(r))
		return err
	})
	if err != nil {
		return nil, err
	}
	for i, lanes := range winners.Lanes {
		table := &r.Token.Tables[i]
		if err := s.store.FetchLanes(ctx, table.ID, table.Runs, lanes, s.sendRow); err != nil {
			return nil, err
		}
	}
	return &enginewire.Winners{Cost: wireCost(cost, winners.Depth), Level: winners.Level}, nil
}
