package join

import (
	"math/bits"

	"blindrank/internal/twoparty/mpc"
)

// expand joins the tables below n that are not unique. Every row that is left
// has a result, so no step has more than the whole join's size.
func (j *joined) expand(n *node, size int) {
	p := j.p
	width := bits.Len(uint(size))
	for _, child := range n.many {
		matches := n.forward(child.first, narrowed(child.count, max(width+1, child.first.Width)))
		first, count := matches[0], p.Where(j.live, matches[1])[0]

		// Lay each row's matches end to end, and give each lane the row that covers it.
		starts, total := sumsBefore(count)
		copies := stretch(p, narrowed(starts, width), size)
		j.root.extend(copies)
		lanes := counting(p, 0, size, width+1)
		for i := range lanes.Shares {
			lanes.Shares[i] -= total
		}
		j.rows, j.live = size, p.Signs(lanes)

		// A lane's match has the rank first + (lane − start).
		ranks := minus(counting(p, 0, size, first.Width), copies(minus(narrowed(starts, first.Width), first))[0])
		child.extend(byRank(p, child.rank, child.live, ranks).forward)
		j.expand(child, size)
	}
}

// stretch returns the step that gives each of size lanes the last row that starts
// no later. The starts must not fall, nor pass size.
//
// It needs no sort. Were the rows merged with the lanes, row i would come after
// i rows and starts[i] lanes, and the lanes would fill the other places in order.
func stretch(p *mpc.Party, starts mpc.Column, size int) step {
	rows := len(starts.Shares)
	isRow := p.Scatter(p.Planes(starts)[0], rows, rows+size)
	unmerge := p.Partition(isRow, rows+size)
	return func(columns ...mpc.Column) []mpc.Column {
		merged := unmerge.MoveBack(each(each(columns, differences), withZeros(size))...)
		return each(unmerge.Move(each(merged, runningSums)...), from(rows))
	}
}
