package engine

import (
	"context"

	"blindrank/internal/mpc"
	"blindrank/internal/page"
	"blindrank/internal/s1"
	"blindrank/internal/s2"
	"blindrank/internal/token"
	"blindrank/internal/topk"
)

// rank finds a token's winners with S2, and sends their sealed rows, table by table.
func (s *session) rank(ctx context.Context, r *s1.Rank) (s1.Cost, error) {
	t := &r.Token
	dead := make([][]int, len(r.Dead))
	for i, lanes := range r.Dead {
		dead[i] = lanes
	}
	var result topk.Result
	cost, err := s.cryptod.Run(ctx, s2.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		result, err = topk.Run(party, t, func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
			return s.store.Pages(ctx, table, name, visit)
		}, dead)
		return err
	})
	for i := 0; i < len(result.Lanes) && err == nil; i++ {
		err = s.store.FetchLanes(ctx, t.Tables[i].ID, t.Tables[i].Runs, result.Lanes[i], s.sendRow)
	}
	return s1.Cost{
		Depth: int64(result.Depth), Level: int64(result.Level), Count: int64(result.Count),
		ANDs: cost.ANDs, Rounds: cost.Rounds, Bytes: cost.Bytes,
	}, err
}
