package engine

import (
	"context"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/scan"
)

// rank runs a token with S2, and returns the reply for its operation.
func (s *session) rank(ctx context.Context, r *enginewire.Rank) (codec.Message, error) {
	if r.Token.Operation == token.Count {
		return s.rankCount(ctx, r)
	}
	return s.rankTop(ctx, r)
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
