package token

import (
	"bytes"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
)

// FuzzToken also requires that a token's tables form a tree, and that its two
// halves add up to it. Package topk runs what decodes.
func FuzzToken(f *testing.F) {
	sum := Sum{Terms: []Addend{{Page: Page{Wide: true}, Weight: -3, Shift: 8, Nulls: Filled, Fill: 7, Rising: true}}, Offset: 9, Width: 24}
	filter := Filter{Sums: []Sum{sum}, Steps: []Step{{Op: AtLeast, Constant: 5, Enable: true}, {Op: IsNull}, {Op: Not}, {Op: Or, Operand: 2}}}
	table := Table{Runs: []Run{{ID: ID{1}, Rows: 5}}}
	child := Table{Runs: []Run{{ID: ID{2}, Rows: 3}}, On: []Match{{sum, sum}}, Filter: filter, Unique: true, Optional: true}
	for _, seed := range []*Token{
		{Operation: Count, Tables: []Table{table}, Filter: filter},
		{Operation: Top, Tables: []Table{table, child}, Keys: []Key{{Sum: sum, Ascending: true}}, K: 16, MaxRows: 64},
		{Operation: Sieve, Tables: []Table{table}, Filter: filter, Report: []Sum{sum, Place(0, PlaceBits)}, Sketch: Sketch{Cells: 9}},
		{Operation: Sample, Tables: []Table{{Runs: []Run{{Rows: 2, Unread: 7, Placed: true}}}}, Report: []Sum{sum}},
	} {
		if _, err := Split(seed); err != nil {
			f.Fatal(err)
		}
		f.Add(codec.Append(nil, seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var whole Token
		if !codectest.Decode(t, data, &whole) {
			return
		}
		for i := range whole.Tables {
			for range whole.Tables {
				i = whole.Tables[i].Parent
			}
			if i != whole.Root() {
				t.Fatalf("a table leads up to %d, and the root is %d", i, whole.Root())
			}
		}
		pair, err := Split(&whole)
		if err != nil {
			t.Fatal(err)
		}
		joined := addHalves(pair)
		joined.Seed = whole.Seed
		if !bytes.Equal(codec.Append(nil, joined), data) {
			t.Fatalf("the halves of %+v add up to %+v", whole, joined)
		}
	})
}

func addHalves(p Pair) *Token {
	addSteps := func(steps, others []Step) {
		for i, other := range others {
			s := &steps[i]
			s.Constant += other.Constant
			s.Classes ^= other.Classes
			s.Enable, s.Flip, s.Top = s.Enable != other.Enable, s.Flip != other.Flip, s.Top != other.Top
		}
	}
	sums, filters := p.S1.sums(), p.S1.filters()
	for i, other := range p.S2.sums() {
		sums[i].Offset += other.Offset
		for j, term := range other.Terms {
			sums[i].Terms[j].Fill += term.Fill
		}
	}
	for i, other := range p.S2.filters() {
		addSteps(filters[i].Steps, other.Steps)
	}
	return &p.S1
}
