//go:build !purego

package pir

import "blindrank/internal/twoparty/aestier"

var active = aestier.Best()

type generator struct {
	// Each round has the left child's key and the right's, so one register makes both.
	schedule aestier.Schedule
	portable portableGenerator
}

func newGenerator(key [32]byte) *generator {
	g := new(generator)
	if active == aestier.Portable {
		g.portable = newPortableGenerator(key)
		return g
	}
	g.schedule.Set((*[16]byte)(key[:16]), (*[16]byte)(key[16:]))
	return g
}

func expand(children, parents []node, g *generator, correction *[2]node) {
	children = children[:2*len(parents)]
	switch active {
	case aestier.VAES:
		expandVAES(&children[0], parents, &g.schedule[0][0], &correction[0])
	case aestier.AESNI:
		expandAESNI(&children[0], parents, &g.schedule[0][0], &correction[0])
		expandAESNI(&children[1], parents, &g.schedule[0][1], &correction[1])
	default:
		expandPortable(children, parents, &g.portable, correction)
	}
}

// The assembly checks nothing. Sizes are positive multiples of Align and at most the
// stride, and every bucket that is named must exist.

func scatter(buckets []byte, stride int, items []byte, size int, selectors []byte) {
	if active == aestier.Portable {
		scatterPortable(buckets, stride, items, size, selectors)
		return
	}
	scatterAVX2(&buckets[0], stride, &items[:size*len(selectors)][0], size, selectors)
}

func spread(buckets []byte, stride int, items []byte, size int, targets [][choices]target) {
	if active == aestier.Portable {
		spreadPortable(buckets, stride, items, size, targets)
		return
	}
	spreadAVX2(&buckets[0], stride, &items[:size*len(targets)][0], size, targets)
}

//go:noescape
func expandVAES(children *node, parents []node, schedule *[16]byte, correction *node)

//go:noescape
func expandAESNI(children *node, parents []node, schedule *[16]byte, correction *node)

//go:noescape
func scatterAVX2(buckets *byte, stride int, items *byte, size int, selectors []byte)

//go:noescape
func spreadAVX2(buckets *byte, stride int, items *byte, size int, targets [][choices]target)
