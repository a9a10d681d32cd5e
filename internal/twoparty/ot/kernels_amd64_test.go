//go:build !purego

package ot

import (
	"math/rand/v2"
	"slices"
	"testing"

	"blindrank/internal/twoparty/aestier"
)

var tierNames = []string{aestier.Portable: "portable", aestier.AESNI: "aesni", aestier.VAES: "vaes"}

func useTier(t testing.TB, which aestier.Tier) {
	if which > aestier.Best() {
		t.Skip("this processor lacks the instructions")
	}
	active = which
	t.Cleanup(func() { active = aestier.Best() })
}

type kernelOutputs struct {
	matrix   matrix
	sums     [trees]row
	blocks   [Batch]block
	words    Words
	longs    Longs
	low      Bits
	sliced   Message
	offer    [OfferSize]byte
	k0       [64]uint32
	accepted [2]uint64
	nodes    [Batch]block
	leftSum  block
	encoded  [Batch]block
}

// runKernels puts the same seeded input through three batches of every kernel.
func runKernels() *kernelOutputs {
	random := rand.NewChaCha8([32]byte{2})
	fill := func(b []byte) { _, _ = random.Read(b) }
	e, out := new(extension), new(kernelOutputs)
	s := new(stream)
	fill(s.salt[:])
	for i := range e.prgs {
		var seeds [leaves]block
		for x := range seeds {
			fill(seeds[x][:])
		}
		e.prgs[i].set(&seeds)
	}
	for range 3 {
		e.advance()
		for i := range e.prgs {
			var mix row
			var masks rowMasks
			fill(mix[:])
			for j := range masks {
				masks[j] = -(random.Uint64() & 1)
			}
			vole(&e.prgs[i], &e.counters, &out.matrix, i, &mix, &masks, &out.sums[i])
		}
		var offset block
		fill(offset[:])
		transpose(&out.blocks, &out.matrix)
		hash(&out.words, s.keyFor(0), &out.blocks, &offset)
		hashLong(&out.longs, s.keyFor(1), &out.blocks, &offset)
		lowBits(&out.low, &out.words)
		slice(&out.sliced, (*[64]uint32)(out.words[:]))
		out.k0 = [64]uint32(out.words[:])
		offer(&out.offer, &out.k0, (*[64]uint32)(out.words[64:]), random.Uint64(), random.Uint64(), random.Uint64())
		sum, low := accept(&out.offer, random.Uint64())
		out.accepted = [2]uint64{uint64(sum), low}

		out.nodes = out.blocks
		out.leftSum = split(out.nodes[:], s.keyFor(2))
		patch(out.nodes[:], &allButLowest, &offset, random.Uint64()%Batch)
		columns := [2]Longs{out.longs}
		hashLong(&columns[1], s.keyFor(3), &out.blocks, &offset)
		encode(&out.encoded, slices.Concat(out.nodes[:], out.blocks[:]), &columns)
	}
	return out
}

func TestAssemblyMatchesPortable(t *testing.T) {
	useTier(t, aestier.Portable)
	want := runKernels()
	for _, which := range []aestier.Tier{aestier.AESNI, aestier.VAES} {
		t.Run(tierNames[which], func(t *testing.T) {
			useTier(t, which)
			got := runKernels()
			switch {
			case got.matrix != want.matrix || got.sums != want.sums:
				t.Error("vole differs")
			case got.blocks != want.blocks:
				t.Error("transpose differs")
			case got.words != want.words || got.longs != want.longs:
				t.Error("hash differs")
			case got.low != want.low || got.sliced != want.sliced:
				t.Error("lowBits or slice differs")
			case got.offer != want.offer || got.k0 != want.k0:
				t.Error("offer differs")
			case got.accepted != want.accepted:
				t.Error("accept differs")
			case got.nodes != want.nodes || got.leftSum != want.leftSum:
				t.Error("split or patch differs")
			case got.encoded != want.encoded:
				t.Error("encode differs")
			}
		})
	}
}

func TestEveryTierTransfers(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	for which, name := range tierNames {
		t.Run(name, func(t *testing.T) {
			useTier(t, aestier.Tier(which))
			checkTransfers(t, SoftSpoken)
			checkTransfers(t, Ferret)
		})
	}
}

func TestExtendDoesNotAllocate(t *testing.T) {
	useTier(t, aestier.AESNI)
	for name, source := range sources {
		p, m0, m1 := newPair(t, source), new(Words), new(Words)
		allocations := testing.AllocsPerRun(10, func() {
			p.step(t, (*stream).Next)
			p.r.Words(m0)
			p.s.Words(m0, m1)
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations a batch", name, allocations)
		}
	}
}

func BenchmarkTiers(b *testing.B) {
	for which, name := range tierNames {
		b.Run(name, func(b *testing.B) {
			useTier(b, aestier.Tier(which))
			benchmarkExtend(b)
		})
	}
}
