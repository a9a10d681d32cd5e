//go:build !purego

package pir

import "github.com/klauspost/cpuid/v2"

// A tier is a set of kernels. Each needs what the one before it needs.
type tier int

const (
	portable tier = iota
	aesni         // AVX2, and AES on one block a register
	vaes          // AES on two blocks a register
)

var active = bestTier()

func bestTier() tier {
	switch {
	case !cpuid.CPU.Supports(cpuid.AESNI, cpuid.AVX2):
		return portable
	case cpuid.CPU.Supports(cpuid.VAES):
		return vaes
	}
	return aesni
}

type generator struct {
	// Each round has the left child's key and the right's, so one register makes both.
	schedule [11][2]node
	portable portableGenerator
}

func newGenerator(key [32]byte) *generator {
	g := new(generator)
	if active == portable {
		g.portable = newPortableGenerator(key)
		return g
	}
	expandKey(&g.schedule[0][0], &key[0])
	expandKey(&g.schedule[0][1], &key[16])
	return g
}

func expand(children, parents []node, g *generator, correction *[2]node) {
	children = children[:2*len(parents)]
	switch active {
	case vaes:
		expandVAES(&children[0], parents, &g.schedule[0][0], &correction[0])
	case aesni:
		expandAESNI(&children[0], parents, &g.schedule[0][0], &correction[0])
		expandAESNI(&children[1], parents, &g.schedule[0][1], &correction[1])
	default:
		expandPortable(children, parents, &g.portable, correction)
	}
}

// The assembly checks nothing. Sizes are positive multiples of Align and at most the
// stride, and every bucket that is named must exist.

func scatter(buckets []byte, stride int, items []byte, size int, selectors []byte) {
	if active == portable {
		scatterPortable(buckets, stride, items, size, selectors)
		return
	}
	scatterAVX2(&buckets[0], stride, &items[:size*len(selectors)][0], size, selectors)
}

func spread(buckets []byte, stride int, items []byte, size int, targets [][choices]target) {
	if active == portable {
		spreadPortable(buckets, stride, items, size, targets)
		return
	}
	spreadAVX2(&buckets[0], stride, &items[:size*len(targets)][0], size, targets)
}

//go:noescape
func expandKey(schedule *node, key *byte)

//go:noescape
func expandVAES(children *node, parents []node, schedule, correction *node)

//go:noescape
func expandAESNI(children *node, parents []node, schedule, correction *node)

//go:noescape
func scatterAVX2(buckets *byte, stride int, items *byte, size int, selectors []byte)

//go:noescape
func spreadAVX2(buckets *byte, stride int, items *byte, size int, targets [][choices]target)
