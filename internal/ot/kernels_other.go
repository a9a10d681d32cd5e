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

func lowBits(out *Bits, in *Words) { lowBitsPortable(out, in) }
