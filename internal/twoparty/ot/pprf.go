package ot

import "crypto/subtle"

// Each of the 32 small-field VOLEs of [Roy22, §3.1] rests on a GGM tree of
// depth k, of which the Sender knows every leaf but the one that its k bits of
// Δ name [Roy22, §6]. Level l of a tree decides bit l of a leaf's index.
const (
	depth  = 4 // k
	leaves = 1 << depth
	trees  = kappa / depth
)

// levelSums holds the XOR of a level's left children and that of its right
// children, each encrypted under one key of a base OT.
type levelSums [2]block

func children(seed *block) (left, right block) {
	sum := digest("blindrank/v1/ot/ggm", seed[:])
	return block(sum[:len(left)]), block(sum[len(left):])
}

// growTree makes a random tree, and the sums from which the peer punctures it.
func growTree(keys [][2]block) (nodes [leaves]block, sums [depth]levelSums) {
	nodes[0] = randomBlock()
	for l := range sums {
		sums[l] = keys[l]
		for x := range 1 << l {
			nodes[x], nodes[x|1<<l] = children(&nodes[x])
			sums[l][0].xor(&nodes[x])
			sums[l][1].xor(&nodes[x|1<<l])
		}
	}
	return nodes, sums
}

// punctureTree recovers all leaves but the one at index hole, given at each
// level the key of the side that leads away from it. Leaf x is returned at
// x ⊕ hole, so the missing one is always at 0 and no address depends on hole.
func punctureTree(keys []block, sums [depth]levelSums, hole int) (nodes [leaves]block) {
	for l := range sums {
		turn := hole >> l & 1
		_, sibling := swapIf(turn, sums[l][0], sums[l][1])
		sibling.xor(&keys[l])
		for y := 1; y < 1<<l; y++ {
			left, right := children(&nodes[y])
			nodes[y], nodes[y|1<<l] = swapIf(turn, left, right)
			sibling.xor(&nodes[y|1<<l])
		}
		nodes[1<<l] = sibling
	}
	return nodes
}

func swapIf(bit int, a, b block) (block, block) {
	first, second := a, b
	subtle.ConstantTimeCopy(bit, first[:], b[:])
	subtle.ConstantTimeCopy(bit, second[:], a[:])
	return first, second
}
