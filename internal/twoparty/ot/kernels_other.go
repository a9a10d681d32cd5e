//go:build !amd64 || purego

package ot

type (
	leafPRGs = portablePRGs
	hashKey  = portableHashKey
)

func vole(p *leafPRGs, _ *row, m *matrix, tree int, mix *row, masks *rowMasks, sum *row) {
	volePortable(p, m, tree, mix, masks, sum)
}

func transpose(out *[Batch]block, m *matrix) { transposePortable(out, m) }

func hash(out *Words, k *hashKey, in *[Batch]block, offset *block) { hashPortable(out, k, in, offset) }

func hashLong(out *Longs, k *hashKey, in *[Batch]block, offset *block) {
	hashLongPortable(out, k, in, offset)
}

func lowBits(out *Bits, in *Words) { lowBitsPortable(out, in) }

func slice(out *Message, in *[64]uint32) { slicePortable(out, in) }

func offer(fs *[OfferSize]byte, m0, m1 *[64]uint32, flips, ones, twos uint64) {
	offerPortable(fs, m0, m1, flips, ones, twos)
}

func accept(fs *[OfferSize]byte, choices uint64) (sum uint32, lowBits uint64) {
	return acceptPortable(fs, choices)
}

func split(nodes []block, k *hashKey) block { return splitPortable(nodes, k) }

func patch(nodes []block, keep, x *block, hole uint64) { patchPortable(nodes, keep, x, hole) }

func encode(out *[Batch]block, in []block, columns *[2]Longs) { encodePortable(out, in, columns) }
