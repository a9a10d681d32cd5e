package mpc

import (
	"errors"
	"math/bits"
	"slices"
	"testing"

	"blindrank/internal/twoparty/ot"
)

// fill stocks both parties as the engine does.
func (p *pair) fill(t *testing.T, want Stock) {
	for step := p.parties[S1].Lack(want); step != (Stock{}); step = p.parties[S1].Lack(want) {
		p.run(func(p *Party, _ Role) {
			if err := p.Fill(step); err != nil {
				t.Error(err)
			}
		})
	}
}

// mixed checks every kind of gate that uses transfers, and returns their cost
// and the bytes that passed meanwhile.
func (p *pair) mixed(t *testing.T) (cost Cost, sent int64) {
	const words, planes, width = 3*batchWords + 1, 5, 16
	x, y := p.bits(words), p.bits(words)
	xs, ys := p.shareBits(x), p.shareBits(y)
	var (
		costs  [2]Cost
		counts [2]Count
		each   [2][]Bits
		values [2][]uint64
	)
	before := p.conns[S1].Bytes()
	p.run(func(p *Party, r Role) {
		each[r] = p.AndEach(xs[r], slices.Repeat([]Bits{ys[r]}, planes))
		p.And(xs[r], xs[r], ys[r])
		counts[r] = p.Scale(Bit(r), p.TallyMod(nil, xs[r], nil, width), xs[r])
		values[r] = p.ToShares([]Bits{xs[r], ys[r]}, 100, 64)
		costs[r] = p.Finish()
	})
	ones := 0
	for i := range x {
		x[i] &= y[i]
		ones += bits.OnesCount64(x[i])
	}
	if !slices.Equal(join(xs), x) || !slices.Equal(join([2]Bits{each[S1][planes-1], each[S2][planes-1]}), x) {
		t.Error("a product is wrong")
	}
	if got := (counts[S1] + counts[S2]) % (1 << width); got != Count(ones) {
		t.Errorf("counted %d, want %d", got, ones)
	}
	for i := range values[S1] {
		if values[S1][i]+values[S2][i] != x.At(i)+2*y.At(i) {
			t.Fatalf("value %d is wrong", i)
		}
	}
	if costs[S1] != costs[S2] {
		t.Errorf("the parties' costs differ: %+v", costs)
	}
	return costs[S1], p.conns[S1].Bytes() - before
}

func TestStockChangesNeitherAnswersNorCosts(t *testing.T) {
	withEachSource(t, func(t *testing.T, p *pair) {
		want, sentEmpty := p.mixed(t)
		if p.parties[S1].source == ot.SoftSpoken && want.Bytes != sentEmpty {
			t.Errorf("%d bytes passed, and the cost has %d", sentEmpty, want.Bytes)
		}
		for _, stock := range []Stock{{Short: [2]int{1, 1}, Long: [2]int{2, 1}}, want.Used} {
			p.fill(t, stock)
			got, sent := p.mixed(t)
			if got != want {
				t.Errorf("with %+v in stock the cost is %+v, not %+v", stock, got, want)
			}
			if left := p.parties[S2].stock(); left != (Stock{}) || sent >= got.Bytes {
				t.Errorf("of %+v, %+v is left, and %d of %d bytes were sent late", stock, left, sent, got.Bytes)
			}
		}
	})
}

func TestStockedCorrelationsAreUsedOnce(t *testing.T) {
	p := newPair(t)
	seen := map[uint64]bool{}
	for range 3 {
		p.fill(t, Stock{Short: [2]int{2, 2}, Long: [2]int{2, 2}})
		for range 3 { // the last finds the stock empty
			var random []uint64
			p.run(func(p *Party, r Role) {
				for _, chooser := range p.speakingFirst() {
					p.reserveShort(chooser, 1)
				}
				chosen, offered, seeds := *host{p}.Chosen(), *host{p}.Offered(), p.takeSeeds()
				p.Finish()
				if r == S1 {
					var choices ot.Bits
					p.receiver.Choices(&choices)
					random = []uint64{chosen.Choices, offered[0][0], choices[0], wordAt(seeds.offered[0][:], 0)}
				}
			})
			for _, word := range random {
				if seen[word] {
					t.Fatal("a correlation came up twice")
				}
				seen[word] = true
			}
		}
	}
}

func TestStockIsBounded(t *testing.T) {
	if testing.Short() {
		t.Skip("fills the whole stock")
	}
	p := newPair(t)
	p.fill(t, Stock{Long: [2]int{S2: 1 << 30}})
	if got := p.parties[S2].stock().Long[S2]; got != maxStock.Long[S2] {
		t.Errorf("%d batches are in stock", got)
	}
	for _, step := range []Stock{{Long: [2]int{S2: 1}}, {Short: [2]int{fillStep, 1}}, {Short: [2]int{-1}}} {
		p.parties[S2].err = nil
		if err := p.parties[S2].Fill(step); !errors.Is(err, errOverfull) {
			t.Errorf("%+v: got %v", step, err)
		}
	}
}

// BenchmarkFill times one step, which is about as long as a query waits for the link.
func BenchmarkFill(b *testing.B) {
	for name, source := range map[string]ot.Source{"SoftSpoken": ot.SoftSpoken, "Ferret": ot.Ferret} {
		b.Run(name, func(b *testing.B) {
			newPairFrom(b, source).run(func(p *Party, r Role) {
				if r == S1 {
					b.ResetTimer()
				}
				for range b.N {
					if err := p.Fill(p.Lack(Stock{Short: maxStock.Short})); err != nil {
						b.Error(err)
					}
					for p.queuedShort(r) > 0 {
						p.receiver.Short.Take()
						p.sender.Short.Take()
					}
				}
			})
		})
	}
}
