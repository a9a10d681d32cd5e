package engine

import (
	"context"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/topk"
)

// rank runs a token with S2, and sends its winners' sealed rows, table by table.
func (s *session) rank(ctx context.Context, r *enginewire.Rank) (codec.Message, error) {
	t := &r.Token
	dead := make([][]int, len(r.Dead))
	for i, lanes := range r.Dead {
		dead[i] = lanes
	}
	var result topk.Result
	cost, err := s.cryptod.Run(ctx, cryptodwire.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		result, err = topk.Run(party, t, func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
			return s.store.Pages(ctx, table, name, visit)
		}, dead)
		return err
	})
	for i := 0; i < len(result.Lanes) && err == nil; i++ {
		err = s.store.FetchLanes(ctx, t.Tables[i].ID, t.Tables[i].Runs, result.Lanes[i], s.sendRow)
	}
	spent := enginewire.Cost{Depth: int64(result.Depth), ANDs: cost.ANDs, Rounds: cost.Rounds, Bytes: cost.Bytes}
	if t.Operation == token.Count {
		return &enginewire.Total{Cost: spent, Masked: uint64(result.Count)}, err
	}
	return &enginewire.Winners{Cost: spent, Level: result.Level}, err
}
