package ot

import "crypto/subtle"

// A halfTree expands the correlated GGM trees of [GYWZ+23]. The children of x
// are H(x) and x ⊕ H(x), so every level adds up to Δ. The Sender passes the sum
// of each level's left children under the q of one transfer. With its t, the
// Receiver gets the sum of the side that it chose at random, and in the end
// every leaf but one, in place of which it has that leaf plus Δ.
//
// H(x) = π(σ(x)) ⊕ σ(x) is the circular correlation-robust hash of [GKWY20].
// Level l decides bit l of a leaf's index.
type halfTree struct {
	key hashKey
	top [2 * splitUnit]block
}

// splitUnit is the number of nodes that the kernels split at a time.
const splitUnit = 16

var (
	lowest       = block{1}
	allBits      = blockOf(^uint64(0), ^uint64(0))
	allButLowest = blockOf(^uint64(1), ^uint64(0))
)

// grow is the Sender's side. It fills nodes with the leaves, and writes sums.
func (t *halfTree) grow(nodes []block, root, delta *block, pads []block, sums []byte) {
	nodes[0], nodes[1] = *root, *root
	nodes[1].xor(delta)
	sum := *root
	for l := range pads {
		if l > 0 {
			sum = t.split(nodes[:2<<l])
		}
		subtle.XORBytes(sums[l*len(sum):], sum[:], pads[l][:])
	}
}

// puncture is the Receiver's side. It splits the node at the hole like any
// other, and then mends both its children with one difference, in a pass over
// the whole level: no address depends on the hole.
func (t *halfTree) puncture(nodes, pads []block, sums []byte) (hole uint64) {
	for l := range pads {
		mend := block(sums[l*len(block{}):])
		mend.xor(&pads[l])
		if l == 0 {
			nodes[0], nodes[1] = mend, mend
		} else {
			sum := t.split(nodes[:2<<l])
			mend.xor(&sum)
			patch(nodes[:1<<l], &allBits, &mend, hole)
			patch(nodes[1<<l:2<<l], &allBits, &mend, hole)
		}
		hole |= uint64(^pads[l][0]&1) << l
	}
	return hole
}

// split turns the parents in the first half of nodes into their left children,
// puts the right ones in the second half, and returns the sum of the left.
func (t *halfTree) split(nodes []block) block {
	n := len(nodes) / 2
	if n >= splitUnit {
		return split(nodes, &t.key)
	}
	// The padding is an even number of equal nodes, which leaves the sum alone.
	clear(t.top[copy(t.top[:], nodes[:n]):])
	sum := split(t.top[:], &t.key)
	copy(nodes[:n], t.top[:])
	copy(nodes[n:], t.top[splitUnit:])
	return sum
}

func splitPortable(nodes []block, k *portableHashKey) (sum block) {
	left, right := nodes[:len(nodes)/2], nodes[len(nodes)/2:]
	for i := range left {
		low, high := left[i].words()
		k.image.setWords(high, low^high) // σ
		k.pi.Encrypt(k.image[:], k.image[:])
		a, b := k.image.words()
		a, b = a^high, b^low^high
		left[i].setWords(a, b)
		right[i].setWords(a^low, b^high)
		sum.xor(&left[i])
	}
	return sum
}

// patchPortable masks an even number of nodes with keep, and adds x to the one at hole.
func patchPortable(nodes []block, keep, x *block, hole uint64) {
	keepLow, keepHigh := keep.words()
	xLow, xHigh := x.words()
	for i := range nodes {
		here := -(((uint64(i) ^ hole) - 1) >> 63)
		low, high := nodes[i].words()
		nodes[i].setWords(low&keepLow^xLow&here, high&keepHigh^xHigh&here)
	}
}
