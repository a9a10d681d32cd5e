package engine

import (
	"context"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
	"blindrank/internal/twoparty/topk"
)

// rank runs a token with S2, and returns the reply for its operation.
func (s *session) rank(ctx context.Context, r *enginewire.Rank) (codec.Message, error) {
	if r.Token.Operation == token.Count {
		return s.rankCount(ctx, r)
	}
	return s.rankTop(ctx, r)
}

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

// storedPages reads S1's shares from storage.
func (s *session) storedPages(ctx context.Context) scan.Pages {
	return func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		return s.store.Pages(ctx, table, name, visit)
	}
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
