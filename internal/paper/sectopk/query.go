package sectopk

import (
	"cmp"
	"slices"

	"blindrank/internal/paper/paillier"
)

// A Result is what S1 learns from a query. S2 learns the depth.
type Result struct {
	Rows  []uint64 // the numbers of the top K rows, ascending
	Depth int      // at which NRA halted
}

type query struct {
	*Session
	*Token
	blocks   Blocks
	progress func(depth int) error
}

// SecQuery runs Fagin, Lotem and Naor's NRA (PODS 2001) over a token's lists. S1
// passes its storage, and a function that hears of each depth at which NRA
// could not halt. S2 passes nil for both.
//
// NRA halts once the k-th highest worst score reaches the best score of every
// other object seen, and the sum of the lists' bottom scores, which bounds the
// objects not seen. Equal worst scores are ranked by their best.
func (s *Session) SecQuery(t *Token, blocks Blocks, progress func(depth int) error) (Result, error) {
	if progress == nil {
		progress = func(int) error { return nil }
	}
	q := &query{s, t, blocks, progress}
	run := q.byDepth
	if t.Method == Batch {
		run = q.byBatch
	}
	winners, depth, err := run()
	if err != nil {
		return Result{}, err
	}
	rows := reveal(s.p, winners, t.K)
	slices.Sort(rows)
	return Result{rows, depth}, s.Err()
}

// byDepth is the paper's Algorithm 3, as Qry_F or Qry_E. It returns the winners'
// numbers in an order that neither server knows.
func (q *query) byDepth() (winners number, depth int, err error) {
	dedup := q.SecDedup
	if q.Method == Elim {
		dedup = q.SecDupElim
	}
	lists := make([][]Entry, len(q.Terms))
	var t []Item
	var bottoms []paillier.Ciphertext
	for depth = 1; depth <= q.Rows; depth++ {
		entries := make([]Entry, len(lists))
		for i, term := range q.Terms {
			if entries[i], err = q.entry(term, depth); err != nil {
				return nil, 0, err
			}
			lists[i] = append(lists[i], entries[i])
		}
		worst, seen := q.SecWorst(entries)
		best := q.SecBest(lists)
		gamma := make([]Item, len(entries))
		for i, entry := range entries {
			gamma[i] = Item{entry.EHL, worst[i], best[i], seen[i], entry.Row}
		}
		gamma = dedup(gamma)
		if depth == 1 {
			t = gamma
		} else {
			q.each(S1, len(bottoms), func(i int) { bottoms[i] = q.key.Inner.Sub(bottoms[i], entries[i].Score) })
			t = q.SecUpdate(t, gamma, Column{bottoms, q.scoreWidth()}, dedup)
		}
		bottoms = column(entries, scoreOf)

		if len(t) >= q.K {
			rows, halt := q.top(t, bottoms)
			if halt {
				winners = q.p.Shuffle(q.K).Apply(q.toShares(rows)[:q.RowBits])
				return winners, depth, q.Err()
			}
		}
		if err := q.progress(depth); err != nil {
			return nil, 0, err
		}
	}
	return nil, 0, cmp.Or(q.Err(), error(errDamaged)) // at the end of sound lists every bound is exact
}

// entry expands a list's packed entry into the paper's form.
func (q *query) entry(term Term, depth int) (Entry, error) {
	read, err := q.read(term, depth-1, depth)
	if err != nil {
		return Entry{}, err
	}
	numbers := append([]number{read.score, read.row}, slices.Collect(slices.Chunk(read.hash, q.EHL.Width))...)
	cs := slices.Concat(q.encrypt(1, numbers...)...)
	return Entry{Score: cs[0], Row: cs[1], EHL: cs[2:]}, q.Err()
}

// top returns the rows of the first K items, and whether NRA may halt with them.
// T itself stays in the random order that dedup gave it.
func (q *query) top(t []Item, bottoms []paillier.Ciphertext) (rows Column, halt bool) {
	n := len(t)
	unseen := q.totals(bottoms[:1], bottoms[1:])
	ranks := q.ranks(&q.Sum, slices.Concat(column(t, worstOf), column(t, bestOf), unseen))
	sorted := q.EncSort(2,
		Column{ranks.Values[:n], ranks.Width}, Column{ranks.Values[n : 2*n], ranks.Width}, Column{column(t, rowOf), q.RowBits})
	rivals := Column{slices.Concat(sorted[1].Values[q.K:], ranks.Values[2*n:]), ranks.Width}
	return Column{sorted[2].Values[:q.K], q.RowBits}, q.EncCompare(sorted[0].Values[q.K-1], rivals)
}
