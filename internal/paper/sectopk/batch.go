package sectopk

import (
	"slices"

	"blindrank/internal/platform/codec"
	"blindrank/internal/twoparty/mpc"
)

// firstBatch is the least depth of the first check, when no p is given.
const firstBatch = 16

// byBatch is the same NRA, checked only after each batch of depths, but wholly on shares:
// it runs none of the paper's protocols. A check sorts all that has been read, so with depths that
// double, reading d entries costs O(d log d). Only the halting bit is opened.
func (q *query) byBatch() (winners number, depth int, err error) {
	lists := make([]prefix, len(q.Terms))
	for depth < q.Rows {
		step := q.P
		if step == 0 {
			step = max(depth, q.K, firstBatch)
		}
		step = min(step, q.Rows-depth)
		for i, term := range q.Terms {
			read, err := q.read(term, depth, depth+step)
			if err != nil {
				return nil, 0, err
			}
			if depth > 0 {
				read.score = mpc.Concat(lists[i].score, depth, read.score, step)
				read.row = mpc.Concat(lists[i].row, depth, read.row, step)
			}
			lists[i] = read
		}
		depth += step
		if depth*len(lists) >= q.K {
			b := q.bounds(lists, depth)
			chosen, halt := q.selectTop(b)
			if q.Err() != nil {
				return nil, 0, q.Err()
			}
			if halt {
				return q.extract(b, chosen), depth, q.Err()
			}
		}
		if err := q.progress(depth); err != nil {
			return nil, 0, err
		}
	}
	return nil, 0, errDamaged // at the end of sound lists every bound is exact
}

// bounds has a lane for each entry read. One lane of each object holds its
// bounds, under a highest bit of 1. Its other lanes are dummies, which hold 0.
type bounds struct {
	lanes            int
	row, worst, best number
	unseen           number // in lane 0: the best score of an object not seen
}

// bounds does the work of SecWorst, SecBest, SecDedup and SecUpdate for all
// depths at once. An object's worst score is the sum of its scores. Its best is
// the sum of all bottom scores, plus the sum of its scores' leads over them.
func (q *query) bounds(lists []prefix, depth int) bounds {
	p, width := q.p, q.scoreWidth()
	var table number // each entry's row, score and lead
	n := 0
	unseen := constant(0, width, 1)
	for _, list := range lists {
		bottom := repeat(list.score, depth-1, depth)
		part := slices.Concat(list.row, list.score, p.Subtract(list.score, bottom))
		if n > 0 {
			part = mpc.Concat(table, n, part, depth)
		}
		table = part
		n += depth
		unseen = p.Add(unseen, take(bottom, 0, 1))
	}
	order, row := p.Sort(table[:q.RowBits], n)
	sums := order.Apply(table[q.RowBits:])

	// An object's entries, at most one a list, are now neighbours. Each adds
	// those before it, twice as many at each step.
	for span := 1; span < len(lists); span *= 2 {
		earlier := mpc.Gather(slices.Concat(sums, row), n, func(i int) int { return i - span })
		same := p.AndEach(p.Equal(row, earlier[2*width:]), earlier[:2*width])
		sums = slices.Concat(p.Add(sums[:width], same[:width]), p.Add(sums[width:], same[width:]))
	}
	// The last of them has the totals. The bit above a row's number sets the
	// last lane of all apart from the zeros that follow it.
	flagged := slices.Concat(row, constant(p.Public(1), 1, n))
	next := mpc.Gather(flagged, n, func(i int) int {
		if i+1 == n {
			return -1
		}
		return i + 1
	})
	last := p.Inverse(p.Equal(flagged, next))[0]
	rank := func(sum number) number { return append(p.AndEach(last, q.tieNulls(p, sum, n)), last) }
	return bounds{
		lanes: n, row: row, worst: rank(sums[:width]), best: rank(p.Add(sums[width:], repeat(unseen, 0, n))),
		unseen: slices.Concat(q.tieNulls(p, unseen, 1), constant(p.Public(1), 1, 1)),
	}
}

// selectTop selects the first K lanes, and tells whether NRA may halt with them.
func (q *query) selectTop(b bounds) (chosen mpc.Bits, halt bool) {
	p := q.p
	selection := p.Select(b.lanes, q.K)
	selection.Prefer(slices.Concat(b.best, b.worst))
	chosen = selection.Winners()
	kth := p.Inverse(greatest(p, p.AndEach(chosen, p.Inverse(b.worst...)), b.lanes)...)
	rivals := mpc.Concat(p.AndEach(p.Inverse(chosen)[0], b.best), b.lanes, b.unseen, 1)
	return chosen, reaches(p, kth, greatest(p, rivals, b.lanes+1))
}

// extract returns the chosen rows' numbers. Once shuffled, which lanes they are
// in says nothing, and can be opened.
func (q *query) extract(b bounds, chosen mpc.Bits) number {
	shuffled := q.p.Shuffle(b.lanes).Apply(append(number{chosen}, b.row...))
	lanes := slices.Collect(q.p.Open(shuffled[0]).Ones())
	if len(lanes) != q.K {
		q.p.Fail(codec.ErrMalformed)
		return nil
	}
	return mpc.Gather(shuffled[1:], q.K, func(i int) int { return lanes[i] })
}
