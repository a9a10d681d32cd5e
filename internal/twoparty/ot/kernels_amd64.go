//go:build !purego

package ot

import "blindrank/internal/twoparty/aestier"

var active = aestier.Best()

// schedule holds each AES-128 round key twice, to serve as a 256-bit operand.
type schedule = aestier.Schedule

type leafPRGs struct {
	schedules [leaves]schedule
	portable  portablePRGs
}

func (p *leafPRGs) set(seeds *[leaves]block) {
	if active == aestier.Portable {
		p.portable.set(seeds)
		return
	}
	for x := range seeds {
		seed := (*[16]byte)(&seeds[x])
		p.schedules[x].Set(seed, seed)
	}
}

type hashKey struct {
	schedule schedule
	portable portableHashKey
}

func (k *hashKey) set(key *block) {
	if active == aestier.Portable {
		k.portable.set(key)
		return
	}
	k.schedule.Set((*[16]byte)(key), (*[16]byte)(key))
}

func vole(p *leafPRGs, counters *row, m *matrix, tree int, mix *row, masks *rowMasks, sum *row) {
	switch active {
	case aestier.VAES:
		voleVAES(&p.schedules, counters, &m[0][tree*depth], mix, masks, sum)
	case aestier.AESNI:
		voleAESNI(&p.schedules, counters, &m[0][tree*depth], mix, masks, sum)
	default:
		volePortable(&p.portable, m, tree, mix, masks, sum)
	}
}

func transpose(out *[Batch]block, m *matrix) {
	if active == aestier.Portable {
		transposePortable(out, m)
		return
	}
	transposeAVX2(out, m)
}

func hash(out *Words, k *hashKey, in *[Batch]block, offset *block) {
	switch active {
	case aestier.VAES:
		hashVAES(out, &k.schedule, in, offset)
	case aestier.AESNI:
		hashAESNI(out, &k.schedule, in, offset)
	default:
		hashPortable(out, &k.portable, in, offset)
	}
}

func hashLong(out *Longs, k *hashKey, in *[Batch]block, offset *block) {
	switch active {
	case aestier.VAES:
		hashLongVAES(out, &k.schedule, in, offset)
	case aestier.AESNI:
		hashLongAESNI(out, &k.schedule, in, offset)
	default:
		hashLongPortable(out, &k.portable, in, offset)
	}
}

func lowBits(out *Bits, in *Words) {
	if active == aestier.Portable {
		lowBitsPortable(out, in)
		return
	}
	lowBitsAVX2(out, in)
}

func slice(out *Message, in *[64]uint32) {
	if active == aestier.Portable {
		slicePortable(out, in)
		return
	}
	sliceAVX2(out, in)
}

func offer(fs *[OfferSize]byte, m0, m1 *[64]uint32, flips, ones, twos uint64) {
	if active == aestier.Portable {
		offerPortable(fs, m0, m1, flips, ones, twos)
		return
	}
	offerAVX2(fs, m0, m1, flips, ones, twos)
}

func accept(fs *[OfferSize]byte, choices uint64) (sum uint32, lowBits uint64) {
	if active == aestier.Portable {
		return acceptPortable(fs, choices)
	}
	return acceptAVX2(fs, choices)
}

func split(nodes []block, k *hashKey) (sum block) {
	switch active {
	case aestier.VAES:
		splitVAES(nodes, &k.schedule, &sum)
	case aestier.AESNI:
		splitAESNI(nodes, &k.schedule, &sum)
	default:
		sum = splitPortable(nodes, &k.portable)
	}
	return sum
}

func patch(nodes []block, keep, x *block, hole uint64) {
	if active == aestier.Portable {
		patchPortable(nodes, keep, x, hole)
		return
	}
	patchAVX2(nodes, keep, x, hole)
}

func encode(out *[Batch]block, in []block, columns *[2]Longs) {
	if active == aestier.Portable {
		encodePortable(out, in, columns)
		return
	}
	encodeAVX(out, in, columns)
}

//go:noescape
func splitVAES(nodes []block, key *schedule, sum *block)

//go:noescape
func splitAESNI(nodes []block, key *schedule, sum *block)

//go:noescape
func patchAVX2(nodes []block, keep, x *block, hole uint64)

//go:noescape
func encodeAVX(out *[Batch]block, in []block, columns *[2]Longs)

//go:noescape
func offerAVX2(fs *[OfferSize]byte, m0, m1 *[64]uint32, flips, ones, twos uint64)

//go:noescape
func acceptAVX2(fs *[OfferSize]byte, choices uint64) (sum uint32, lowBits uint64)

//go:noescape
func voleVAES(keys *[leaves]schedule, counters *row, first *[tileSize]byte, mix *row, masks *rowMasks, sum *row)

//go:noescape
func voleAESNI(keys *[leaves]schedule, counters *row, first *[tileSize]byte, mix *row, masks *rowMasks, sum *row)

//go:noescape
func hashVAES(out *Words, key *schedule, in *[Batch]block, offset *block)

//go:noescape
func hashAESNI(out *Words, key *schedule, in *[Batch]block, offset *block)

//go:noescape
func hashLongVAES(out *Longs, key *schedule, in *[Batch]block, offset *block)

//go:noescape
func hashLongAESNI(out *Longs, key *schedule, in *[Batch]block, offset *block)

//go:noescape
func transposeAVX2(out *[Batch]block, m *matrix)

//go:noescape
func lowBitsAVX2(out *Bits, in *Words)

//go:noescape
func sliceAVX2(out *Message, in *[64]uint32)
