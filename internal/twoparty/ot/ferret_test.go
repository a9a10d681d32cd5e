package ot

import (
	"math/bits"
	"testing"
)

func TestFerretParameters(t *testing.T) {
	for parameters, n := range map[lpn]int{mainLPN: 15_564_800, bootLPN: 870_400} {
		if parameters.trees<<parameters.depth != n || parameters.trees%parameters.window != 0 {
			t.Errorf("%+v does not make %d transfers in whole windows", parameters, n)
		}
	}
	if len(mainLPN.inputs()) > bootLPN.trees<<bootLPN.depth {
		t.Error("the bootstrap makes too few transfers")
	}
}

func TestHalfTreeDiffersOnlyAtTheHole(t *testing.T) {
	const depth = 6 // past the padded levels
	var tree halfTree
	key, delta := randomBlock(), randomBlock()
	tree.key.set(&key)
	delta[0] |= 1
	for choices := range 1 << depth {
		var q, chosen [depth]block
		for l := range q {
			q[l] = randomBlock()
			q[l][0] &^= 1
			chosen[l] = q[l]
			if choices>>l&1 == 1 {
				chosen[l].xor(&delta)
			}
		}
		var full, punctured [1 << depth]block
		root, sums := randomBlock(), make([]byte, depth*len(block{}))
		tree.grow(full[:], &root, &delta, q[:], sums)
		hole := tree.puncture(punctured[:], chosen[:], sums)
		full[hole].xor(&delta)
		if int(hole) != len(full)-1-choices || full != punctured {
			t.Fatalf("choices %06b: the leaves do not differ by Δ at %d alone", choices, hole)
		}
	}
}

// The second iteration runs on outputs of the first.
func TestFerretStaysCorrelated(t *testing.T) {
	if testing.Short() {
		t.Skip("makes 15 million transfers")
	}
	p := newPair(t, Ferret)
	seen := map[block]bool{}
	for n := range usableBatches + 40 {
		if messages, bytes := Ferret.Traffic(n); n == usableBatches && (p.messages != messages || p.bytes != bytes) {
			t.Errorf("an iteration took %d bytes in %d messages, and is priced at %d in %d", p.bytes, p.messages, bytes, messages)
		}
		if n == usableBatches { // an output that is also an input would be used twice
			kept := p.s.generator.(*ferret).kept
			for at := 0; at < len(kept); at += Batch {
				if seen[kept[at]] || kept[at] == zeroBlock {
					t.Fatalf("kept batch %d was handed out, or never made", at/Batch)
				}
			}
		}
		p.step(t, (*stream).Next)
		q, r := p.s.current, p.r.current
		low, high := p.s.delta.words()
		for i := range q.blocks {
			u := -(r.choices[i/64] >> (i % 64) & 1)
			if a, b := q.blocks[i].words(); r.blocks[i] != blockOf(a^low&u, b^high&u) {
				t.Fatalf("batch %d, transfer %d: t ≠ q ⊕ u·Δ", n, i)
			}
		}
		ones := 0
		for _, word := range r.choices {
			ones += bits.OnesCount64(word)
		}
		if ones < Batch/2-500 || ones > Batch/2+500 || seen[q.blocks[0]] { // eleven standard deviations
			t.Fatalf("batch %d repeats another, or has %d choices of 1", n, ones)
		}
		seen[q.blocks[0]] = true
	}
}

// The correlation would hold without any noise, and the choices be linear.
func TestFerretAddsOneNoiseBitATree(t *testing.T) {
	p := newPair(t, Ferret)
	f, holes := p.r.generator.(*ferret), map[int]bool{}
	var before [2]Longs
	for range 20 {
		p.step(t, (*stream).Next)
		noise, weight := p.r.current.blocks, 0
		encodePortable(&noise, f.in[:f.secret], &f.columns)
		for i := range noise {
			if noise[i].bit(0) == 1 {
				weight, holes[i] = weight+1, true
			}
		}
		if weight != 1 || f.columns[0] == f.columns[1] || f.columns[0] == before[0] || f.columns[0] == before[1] {
			t.Fatalf("the noise has weight %d, or the matrix repeats", weight)
		}
		before = f.columns
	}
	if len(holes) < 15 {
		t.Errorf("20 trees have only %d different holes", len(holes))
	}
}
