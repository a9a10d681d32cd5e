package join

import (
	"math/bits"
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// minSize is the least padded size.
const minSize = 16

// paddedSize opens the sum of the root's weights, rounded up to a power of two.
func (j *joined) paddedSize(weight []mpc.Bits) int {
	_, total := runningSums(j.p, weight, j.rows)
	var sizes []uint64
	for size := uint64(minSize); size < 1<<weightBits; size *= 2 {
		sizes = append(sizes, j.p.Public(size))
	}
	tooSmall := j.p.Less(mpc.Slice(sizes, 64), repeat(j.p, total, 64, len(sizes)))
	tooSmall.Trim(len(sizes))
	return minSize << bits.OnesCount64(j.p.Open(tooSmall)[0])
}

// expand joins the tables below n that are not unique. Every row that is left
// has a result, so no step has more than the whole join's size.
func (j *joined) expand(n *node, size int) {
	p, root := j.p, n
	for root.token.Parent != root.index {
		root = j.nodes[root.token.Parent]
	}
	for _, child := range n.many {
		// Lay each row's matches end to end, and give each lane the row that covers it.
		ranks, width := len(child.count), bits.Len(uint(size))
		matches := n.forward(slices.Concat(child.first, child.count))
		before, total := runningSums(p, p.AndEach(j.live, matches[ranks:]), j.rows)
		starts, lanes := p.ToBits(before, width), p.Counting(size, width)
		copies := atMost(p, starts, j.rows, lanes, size)
		root.extend(copies)
		j.rows, j.live = size, p.Less(lanes, repeat(p, total, width, size))

		// The lane's distance from its row's start says which match it is.
		rank := p.Add(copies.forward(p.Subtract(matches[:ranks], mpc.Resize(starts, ranks))), mpc.Resize(lanes, ranks))
		child.extend(equalTo(p, child.rank, child.live, child.rows, rank, j.live, size))
		j.expand(child, size)
	}
}
