package engine

import (
	"context"
	"slices"

	"blindrank/internal/join"
	"blindrank/internal/mpc"
	"blindrank/internal/page"
	"blindrank/internal/s1"
	"blindrank/internal/s2"
	"blindrank/internal/token"
)

// rank finds a token's winners with S2, and sends their sealed rows, table by table.
func (s *session) rank(ctx context.Context, r *s1.Rank) (s1.Cost, error) {
	t := &r.Token
	var result join.Result
	cost, err := s.cryptod.Run(ctx, s2.KindRank, r.ForS2, func(party *mpc.Party) (err error) {
		result, err = join.Run(party, t, func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
			return s.store.Pages(ctx, table, name, visit)
		}, func(table int) []int { return r.Dead[table] })
		return err
	})
	for i := 0; i < len(result.Winners) && err == nil; i++ {
		err = s.store.FetchLanes(ctx, t.Tables[i].ID, t.Tables[i].Runs, slices.Collect(result.Winners[i].Ones()), s.sendRow)
	}
	return s1.Cost{Depth: int64(result.Rows), ANDs: cost.ANDs, Rounds: cost.Rounds, Bytes: cost.Bytes, Count: int64(result.Count)}, err
}
