package sectopk

import (
	"cmp"
	"slices"

	"blindrank/internal/paper/ehl"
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
	atOnce   int // the most depths that byDepth merges into T in one step
}

// entriesAtOnce bounds the servers' memory, as a step tests all pairs of its entries.
const entriesAtOnce = 512

// SecQuery runs Fagin, Lotem and Naor's NRA (PODS 2001) over a token's lists. S1
// passes its storage, and a function that hears how deep NRA has read without
// halting. S2 passes nil for both.
//
// NRA halts once the k-th highest worst score reaches the best score of every
// other object seen, and the sum of the lists' bottom scores, which bounds the
// objects not seen. Equal worst scores are ranked by their best.
func (s *Session) SecQuery(t *Token, blocks Blocks, progress func(depth int) error) (Result, error) {
	if progress == nil {
		progress = func(int) error { return nil }
	}
	q := &query{s, t, blocks, progress, entriesAtOnce / len(t.Terms)}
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

// byDepth is the paper's Algorithm 3: Qry_F or Qry_E, or Qry_Ba if P is over 1. That
// takes P depths as the others take one, so it deduplicates, sorts and tests for a halt
// once for all of them. It returns the winners' numbers in an order that neither server knows.
func (q *query) byDepth() (winners number, depth int, err error) {
	dedup := q.SecDedup
	if q.Method == Elim {
		dedup = q.SecDupElim
	}
	p := max(q.P, 1)
	lists := make([][]Entry, len(q.Terms))
	var t []Item
	for depth < q.Rows {
		check := min(depth-depth%p+p, q.Rows)
		next := min(check, depth+q.atOnce)
		fresh := make([][]Entry, len(lists))
		bottoms := make([]paillier.Ciphertext, len(lists))
		for i, term := range q.Terms {
			fresh[i], err = q.entries(term, depth, next)
			if err != nil {
				return nil, 0, err
			}
			lists[i] = append(lists[i], fresh[i]...)
			bottoms[i] = lists[i][next-1].Score
		}
		worst, seen := q.SecWorst(fresh)
		best := q.SecBest(lists, depth)
		var gamma []Item
		for i, entry := range slices.Concat(fresh...) {
			gamma = append(gamma, Item{entry.EHL, worst[i], best[i], seen[i], entry.Row})
		}
		gamma = dedup(gamma)
		if depth == 0 {
			t = gamma
		} else {
			t = q.SecUpdate(t, gamma, Column{bottoms, q.scoreWidth()}, dedup)
		}
		depth = next

		if depth == check && len(t) >= q.K {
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

// entries expands a list's packed entries from to to − 1 into the paper's form.
func (q *query) entries(term Term, from, to int) ([]Entry, error) {
	read, err := q.read(term, from, to)
	if err != nil {
		return nil, err
	}
	numbers := append([]number{read.score, read.row}, slices.Collect(slices.Chunk(read.hash, q.EHL.Width))...)
	columns := q.encrypt(to-from, numbers...)
	entries := make([]Entry, to-from)
	for i := range entries {
		entries[i] = Entry{Score: columns[0][i], Row: columns[1][i], EHL: hashList(columns[2:], i)}
	}
	return entries, q.Err()
}

// hashList returns one row's EHL, from a column for each element.
func hashList(elements [][]paillier.Ciphertext, row int) (list ehl.List) {
	for _, element := range elements {
		list = append(list, element[row])
	}
	return list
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
