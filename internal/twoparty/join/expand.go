package join

import (
	"math/bits"
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// minSize is the least padded size.
const minSize = 16

// paddedSize opens the sum of the root's results, rounded up to a power of two.
func (j *joined) paddedSize(results []mpc.Bits) int {
	_, total := runningSums(j.p, results, j.rows)
	var sizes []uint64
	for size := uint64(minSize); size < 1<<resultBits; size *= 2 {
		sizes = append(sizes, j.p.Public(size))
	}
	tooSmall := j.p.Less(mpc.Slice(sizes, 64), repeat(j.p, total, 64, len(sizes)))
	tooSmall.Trim(len(sizes))
	return minSize << bits.OnesCount64(j.p.Open(tooSmall)[0])
}

// expand joins the tables below n that are not unique. Every row that is left
// has a result, so no step has more than the whole join's size.
func (j *joined) expand(n *node, size int) {
	p := j.p
	for _, child := range n.many {
		rankWidth := len(child.count)
		width := bits.Len(uint(size))
		matches := n.forward(slices.Concat(child.first, child.count))
		first, count := matches[:rankWidth], matches[rankWidth:]

		// Lay each row's matches end to end, and give each lane the row that covers it.
		before, total := runningSums(p, p.AndEach(j.live, count), j.rows)
		starts := p.ToBits(before, width)
		lanes := p.Counting(size, width)
		copies := atMost(p, starts, j.rows, lanes, size)
		j.root.extend(copies)
		j.rows = size
		j.live = p.Less(lanes, repeat(p, total, width, size))

		// A lane's match has the rank first + (lane − start).
		offset := copies.forward(p.Subtract(first, mpc.Resize(starts, rankWidth)))
		rank := p.Add(offset, mpc.Resize(lanes, rankWidth))
		child.extend(equalTo(p, child.rank, child.live, child.rows, rank, j.live, size))
		j.expand(child, size)
	}
}
