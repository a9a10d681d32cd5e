package engine

import (
	"context"

	"blindrank/internal/mpc"
	"blindrank/internal/s1"
	"blindrank/internal/s2"
	"blindrank/internal/sectopk"
	"blindrank/internal/token"
)

// secQuery runs the paper's query with S2, and sends the winners' sealed rows.
func (s *session) secQuery(ctx context.Context, q *s1.SecQuery) (s1.Cost, error) {
	blocks := func(list sectopk.List, first, count int) ([][]byte, error) {
		return s.store.Blocks(ctx, q.Build, list, first, count)
	}
	progress := func(depth int) error {
		return s.conn.Write(s1.KindProgress, &s1.Progress{Done: int64(depth), Total: int64(q.Token.Rows)})
	}
	var result sectopk.Result
	cost, err := s.cryptod.Run(ctx, s2.KindSecQuery, q.ForS2, func(party *mpc.Party) (err error) {
		result, err = sectopk.NewS1(ctx, party, &q.Key).SecQuery(&q.Token, blocks, progress)
		return err
	})
	if err == nil {
		err = s.store.Fetch(ctx, q.Table, numbered(q.Runs, result.Rows), s.sendRow)
	}
	return s1.Cost{Depth: int64(result.Depth), ANDs: cost.ANDs, Rounds: cost.Rounds, Bytes: cost.Bytes}, err
}

// numbered finds the rows with the given ascending numbers, with the runs laid
// end to end.
func numbered(runs []token.Run, numbers []uint64) (found []s1.Handle) {
	start := uint64(0)
	for _, run := range runs {
		end := start + uint64(run.Rows)
		for ; len(numbers) > 0 && numbers[0] < end; numbers = numbers[1:] {
			found = append(found, s1.Handle{Run: run.ID, Position: int(numbers[0] - start)})
		}
		start = end
	}
	return found
}
