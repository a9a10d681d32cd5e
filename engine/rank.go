package engine

import (
	"context"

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
		})
		return err
	})
	for i := 0; i < len(result.Winners) && err == nil; i++ {
		err = s.store.Fetch(ctx, t.Tables[i].ID, handles(t.Tables[i].Runs, result.Winners[i]), s.sendRow)
	}
	return s1.Cost{Depth: int64(result.Rows), ANDs: cost.ANDs, Rounds: cost.Rounds, Bytes: cost.Bytes, Count: int64(result.Count)}, err
}

// handles finds the rows that lanes stand for, with the runs laid end to end.
func handles(runs []token.Run, lanes mpc.Bits) (found []s1.Handle) {
	start := 0
	for lane := range lanes.Ones() {
		for len(runs) > 0 && lane >= start+runs[0].Rows {
			start, runs = start+runs[0].Rows, runs[1:]
		}
		if len(runs) > 0 {
			found = append(found, s1.Handle{Run: runs[0].ID, Position: lane - start})
		}
	}
	return found
}
