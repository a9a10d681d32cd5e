//go:build !purego

package pir

import (
	"bytes"
	"slices"
	"testing"

	"blindrank/internal/twoparty/aestier"
)

func TestKernelsMatchTheirDefinitions(t *testing.T) {
	defer func() { active = aestier.Best() }()
	for active = aestier.Portable; active <= aestier.Best(); active++ {
		testExpand(t)
		testSums(t)
	}
}

func testExpand(t *testing.T) {
	random, source := seeded()
	var key [32]byte
	_, _ = source.Read(key[:])
	fast, slow := newGenerator(key), newPortableGenerator(key)
	for n := 1; n < 27; n++ {
		nodes := make([]node, n+2)
		for i := range nodes {
			nodes[i] = node{random.Uint64(), random.Uint64()}
		}
		got, want := make([]node, 2*n+1), make([]node, 2*n+1)
		expand(got, nodes[2:], fast, (*[2]node)(nodes))
		expandPortable(want, nodes[2:], &slow, (*[2]node)(nodes))
		if !slices.Equal(got, want) {
			t.Fatalf("tier %d expands %d nodes wrongly", active, n)
		}
	}
}

func testSums(t *testing.T) {
	const n, stride = 300, 288
	random, source := seeded()
	for size := Align; size <= stride; size += Align {
		items, selectors, targets := make([]byte, n*size), make([]byte, n), make([][choices]target, n)
		_, _ = source.Read(items)
		_, _ = source.Read(selectors)
		for i := range targets {
			targets[i] = [choices]target{random.Uint32N(512), random.Uint32N(512), random.Uint32N(512)}
		}
		got, want := make([]byte, 256*stride), make([]byte, 256*stride)
		scatter(got, stride, items, size, selectors)
		scatterPortable(want, stride, items, size, selectors)
		if !bytes.Equal(got, want) {
			t.Fatalf("tier %d scatters items of %d bytes wrongly", active, size)
		}
		spread(got, stride, items, size, targets)
		spreadPortable(want, stride, items, size, targets)
		if !bytes.Equal(got, want) {
			t.Fatalf("tier %d spreads items of %d bytes wrongly", active, size)
		}
	}
}
