package engine

import (
	"context"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
)

// secQuery runs the paper's query or join with S2, and sends the winners' sealed
// rows, table by table.
func (s *session) secQuery(ctx context.Context, q *enginewire.SecQuery) (enginewire.Cost, error) {
	blocks := make([]sectopk.Blocks, len(q.Indexes))
	for i, index := range q.Indexes {
		blocks[i] = func(list sectopk.List, first, count int) ([][]byte, error) {
			return s.store.Blocks(ctx, index.Build, list, first, count)
		}
	}
	var rows [][]uint64
	var depth int
	cost, err := s.cryptod.Run(ctx, cryptodwire.KindSecQuery, q.ForS2, func(party *mpc.Party) error {
		session := sectopk.NewS1(ctx, party, &q.Key)
		if t := q.Token.Join; t != nil {
			result, err := session.SecJoin(t, blocks, s.progress(t.Tuples()))
			rows, depth = result.Rows, result.Sorted
			return err
		}
		result, err := session.SecQuery(q.Token.Query, blocks[0], s.progress(q.Token.Query.Rows))
		rows, depth = [][]uint64{result.Rows}, result.Depth
		return err
	})
	if err != nil {
		return enginewire.Cost{}, err
	}
	for i, index := range q.Indexes {
		if err := s.store.Fetch(ctx, index.Table, numbered(index.Runs, rows[i]), s.sendRow); err != nil {
			return enginewire.Cost{}, err
		}
	}
	return wireCost(cost, depth), nil
}

// progress returns a function that tells the proxy how much of total is done.
func (s *session) progress(total int) func(done int) error {
	return func(done int) error {
		return s.conn.Write(enginewire.KindProgress, &enginewire.Progress{Done: int64(done), Total: int64(total)})
	}
}

// numbered finds the rows with the given ascending numbers, with the runs laid
// end to end.
func numbered(runs []token.Run, numbers []uint64) (found []enginewire.Handle) {
	start := uint64(0)
	for _, run := range runs {
		end := start + uint64(run.Rows)
		for ; len(numbers) > 0 && numbers[0] < end; numbers = numbers[1:] {
			found = append(found, enginewire.Handle{Run: run.ID, Position: int(numbers[0] - start)})
		}
		start = end
	}
	return found
}
