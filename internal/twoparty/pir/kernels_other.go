//go:build !amd64 || purego

package pir

type generator = portableGenerator

func newGenerator(key [32]byte) *generator { return new(newPortableGenerator(key)) }

func expand(children, parents []node, g *generator, correction *[2]node) {
	expandPortable(children, parents, g, correction)
}

func scatter(buckets []byte, stride int, items []byte, size int, selectors []byte) {
	scatterPortable(buckets, stride, items, size, selectors)
}

func spread(buckets []byte, stride int, items []byte, size int, targets [][choices]target) {
	spreadPortable(buckets, stride, items, size, targets)
}
