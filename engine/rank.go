package engine

import (
	"context"
	"slices"

	"blindrank/internal/join"
	"blindrank/internal/mpc"
	"blindrank/internal/page"
	"blindrank/internal/s1"
	"blindrank/internal/s2"
	"blindrank/internal/threshold"
	"blindrank/internal/token"
)

// rank finds a token's winners with S2, and sends their sealed rows, table by table.
func (s *session) rank(ctx context.Context, r *s1.Rank) (s1.Cost, error) {
	t := &r.Token
	pages := func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		return s.store.Pages(ctx, table, name, visit)
	}
	var reply s1.Cost
	var winners [][]int
	cost, err := s.cryptod.Run(ctx, s2.KindRank, r.ForS2, func(party *mpc.Party) error {
		if t.Lists != nil {
			result, err := threshold.Run(party, t, pages, r.Dead[0])
			reply.Depth, reply.Level, winners = int64(result.Depth), int64(result.Level), [][]int{result.Lanes}
			return err
		}
		result, err := join.Run(party, t, pages, func(table int) []int { return r.Dead[table] })
		reply.Depth, reply.Count = int64(result.Rows), int64(result.Count)
		for _, table := range result.Winners {
			winners = append(winners, slices.Collect(table.Ones()))
		}
		return err
	})
	for i := 0; i < len(winners) && err == nil; i++ {
		err = s.store.FetchLanes(ctx, t.Tables[i].ID, t.Tables[i].Runs, winners[i], s.sendRow)
	}
	reply.ANDs, reply.Rounds, reply.Bytes = cost.ANDs, cost.Rounds, cost.Bytes
	return reply, err
}
