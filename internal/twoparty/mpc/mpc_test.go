package mpc

import (
	"cmp"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"blindrank/internal/platform/transport"
	"blindrank/internal/platform/transport/transporttest"
	"blindrank/internal/twoparty/ot"
)

// pair is two parties joined by a loopback socket.
type pair struct {
	parties [2]*Party
	conns   [2]*transport.Conn
	random  *rand.Rand
}

func newPair(t testing.TB) *pair { return newPairFrom(t, ot.SoftSpoken) }

// andLarger returns some cases, and under -short leaves out the larger ones.
func andLarger[T any](cases []T, larger ...T) []T {
	if testing.Short() {
		return cases
	}
	return append(cases, larger...)
}

// withEachSource runs a test on a pair for each source of transfers.
func withEachSource(t *testing.T, test func(*testing.T, *pair)) {
	t.Run("SoftSpoken", func(t *testing.T) { test(t, newPair(t)) })
	if !testing.Short() { // it is slow to set up, and other tests use it
		t.Run("Ferret", func(t *testing.T) { test(t, newPairFrom(t, ot.Ferret)) })
	}
}

func newPairFrom(t testing.TB, source ot.Source) *pair {
	t.Helper()
	conns, hangUp := transporttest.Pair(t)
	t.Cleanup(hangUp)
	p := &pair{random: rand.New(rand.NewPCG(1, 2)), conns: conns}
	both(func(r Role) {
		var err error
		if p.parties[r], err = NewParty(source, r, p.conns[r]); err != nil {
			t.Error(err)
		}
	})
	return p
}

func both(step func(Role)) {
	done := make(chan struct{})
	go func() { step(S2); close(done) }()
	step(S1)
	<-done
}

func (p *pair) run(step func(*Party, Role)) { both(func(r Role) { step(p.parties[r], r) }) }

func (p *pair) bits(words int) Bits {
	b := make(Bits, words)
	for i := range b {
		b[i] = p.random.Uint64()
	}
	return b
}

func (p *pair) shareBits(x Bits) [2]Bits {
	mask, rest := p.bits(len(x)), slices.Clone(x)
	rest.Xor(mask)
	return [2]Bits{mask, rest}
}

func (p *pair) shareValues(values []uint64) [2][]uint64 {
	mask, rest := p.bits(len(values)), slices.Clone(values)
	for i := range rest {
		rest[i] -= mask[i]
	}
	return [2][]uint64{mask, rest}
}

func join(shares [2]Bits) Bits {
	x := slices.Clone(shares[S1])
	x.Xor(shares[S2])
	return x
}

func sizes() []int { return andLarger([]int{0, 1, 3, batchWords, batchWords + 1}, slabWords+5) }

func TestAndOr(t *testing.T) { withEachSource(t, testAndOr) }

func testAndOr(t *testing.T, p *pair) {
	for _, words := range sizes() {
		x, y := p.bits(words), p.bits(words)
		and, or, ys := p.shareBits(x), p.shareBits(x), p.shareBits(y)
		p.run(func(p *Party, r Role) {
			p.And(and[r], and[r], ys[r])
			p.Or(or[r], ys[r])
		})
		gotAnd, gotOr := join(and), join(or)
		for i := range x {
			if gotAnd[i] != x[i]&y[i] || gotOr[i] != x[i]|y[i] {
				t.Fatalf("%d words: word %d is wrong", words, i)
			}
		}
	}
}

func TestTally(t *testing.T) { withEachSource(t, testTally) }

func testTally(t *testing.T, p *pair) {
	for _, words := range sizes() {
		x, mask := p.bits(words), p.bits(words)
		xs, z := p.shareBits(x), [2]Bits{p.bits(words), p.bits(words)}
		var all, masked [2]Count
		p.run(func(p *Party, r Role) {
			all[r] = p.TallyMod(nil, xs[r], nil, countWidth)
			masked[r] = p.TallyMod(z[r], xs[r], [2]Bits{S2: mask}[r], countWidth)
		})
		var wantAll, wantMasked Count
		for i, got := range join(z) {
			wantAll += Count(bits.OnesCount64(x[i]))
			wantMasked += Count(bits.OnesCount64(x[i] & mask[i]))
			if got != x[i]&mask[i] {
				t.Fatalf("%d words: word %d is wrong", words, i)
			}
		}
		if all[S1]+all[S2] != wantAll || masked[S1]+masked[S2] != wantMasked {
			t.Errorf("%d words: counted %d and %d, want %d and %d",
				words, all[S1]+all[S2], masked[S1]+masked[S2], wantAll, wantMasked)
		}
	}
}

func TestTallyModSendsOnlyItsWidth(t *testing.T) {
	p := newPairFrom(t, ot.Ferret)
	const words = batchWords + 3
	for width := 1; width <= countWidth; width++ {
		if testing.Short() && width%10 != 2 {
			continue
		}
		x, mask := p.bits(words), p.bits(words)
		xs, z := p.shareBits(x), [2]Bits{p.bits(words), p.bits(words)}
		var counts [2]Count
		var costs [2]Cost
		p.run(func(p *Party, r Role) {
			counts[r] = p.TallyMod(z[r], xs[r], [2]Bits{S2: mask}[r], width)
			costs[r] = p.Finish()
		})
		want := 0
		for i := range x {
			x[i] &= mask[i]
			want += bits.OnesCount64(x[i])
		}
		if uint64(counts[S1]+counts[S2]-Count(want))&lowMask(width) != 0 || !slices.Equal(join(z), x) {
			t.Errorf("width %d is wrong", width)
		}
		if got := costs[S1].Bytes; got > int64(8*words*(width+1)+500) {
			t.Errorf("width %d took %d bytes", width, got)
		}
	}
}

func TestTallyInGroups(t *testing.T) {
	p := newPairFrom(t, ot.Ferret)
	const words, width = 2 * minGroupedWords, 18
	for _, x := range []Bits{make(Bits, words), slices.Repeat(Bits{^uint64(0)}, words), p.bits(words)} {
		xs, want := p.shareBits(x), 0
		for _, word := range x {
			want += bits.OnesCount64(word)
		}
		var counts [2]Count
		var costs [2]Cost
		p.run(func(p *Party, r Role) {
			counts[r] = p.TallyMod(nil, xs[r], nil, width)
			costs[r] = p.Finish()
		})
		if got := (counts[S1] + counts[S2]) % (1 << width); got != Count(want) {
			t.Errorf("counted %d, want %d", got, want)
		}
		if perLane := float64(costs[S1].Bytes) / (8 * words); perLane > 7.5 {
			t.Errorf("a lane took %.1f bits", perLane)
		}
	}
}

func TestScale(t *testing.T) { withEachSource(t, testScale) }

func testScale(t *testing.T, p *pair) {
	for i := range 200 { // past a refill of the seeds
		d := [2]Bit{Bit(i & 1), Bit(i >> 1 & 1)}
		x, y := p.bits(i%5), p.bits(7)
		xs, ys := p.shareBits(x), p.shareBits(y)
		counts := [2]Count{Count(p.random.Uint32()), Count(p.random.Uint32())}
		want := counts[S1] + counts[S2]
		p.run(func(p *Party, r Role) { counts[r] = p.Scale(d[r], counts[r], xs[r], ys[r]) })
		if d[S1] == d[S2] {
			clear(x)
			clear(y)
			want = 0
		}
		if counts[S1]+counts[S2] != want || !slices.Equal(join(xs), x) || !slices.Equal(join(ys), y) {
			t.Fatalf("case %d is wrong", i)
		}
	}
}

func TestNegative(t *testing.T) { withEachSource(t, testNegative) }

func testNegative(t *testing.T, p *pair) {
	for width := 1; width <= 31; width++ {
		limit := int64(1)<<width - 1
		for _, x := range []int64{-limit, -1, 0, 1, limit, p.random.Int64N(2*limit) - limit} {
			for _, mask := range []Count{0, 1, ^Count(0), Count(p.random.Uint32())} {
				shares := [2]Count{mask, Count(x) - mask}
				var got [2]Bit
				p.run(func(p *Party, r Role) { got[r] = p.Negative(shares[r], width) })
				if negative := got[S1] != got[S2]; negative != (x < 0) {
					t.Fatalf("width %d: %d < 0 gave %v", width, x, negative)
				}
			}
		}
	}
}

func TestToBits(t *testing.T) {
	p := newPair(t)
	for _, width := range []int{1, 8, 24, 64} {
		values := append(p.bits(130), 0, ^uint64(0))
		shares := p.shareValues(values)
		var planes [2][]Bits
		p.run(func(p *Party, r Role) { planes[r] = p.ToBits(shares[r], width) })
		for j := range width {
			plane := join([2]Bits{planes[S1][j], planes[S2][j]})
			for i, v := range values {
				if plane[i/64]>>(i%64)&1 != v>>j&1 {
					t.Fatalf("width %d: bit %d of value %d is wrong", width, j, i)
				}
			}
		}
	}
}

func TestInsert(t *testing.T) {
	for at := range 70 {
		for n := range 25 {
			b := NewBits(at + n)
			b.Insert(at, []byte{0xff, 0xff, 0xff}, n)
			if ones := slices.Collect(b.Ones()); len(ones) != n || n > 0 && (ones[0] != at || ones[n-1] != at+n-1) {
				t.Fatalf("%d bits at %d set %v", n, at, ones)
			}
		}
	}
}

// top selects by one key and then by another.
func (p *pair) top(t testing.TB, k, width int, first, second []uint64) []int {
	firsts, seconds := p.shareValues(first), p.shareValues(second)
	var opened [2]Bits
	p.run(func(p *Party, r Role) {
		s := p.Select(len(first), k)
		s.Prefer(p.ToBits(firsts[r], width))
		s.Prefer(p.ToBits(seconds[r], width))
		var err error
		if opened[r], err = p.OpenToS1(s.Winners()); err != nil {
			t.Error(err)
		}
		p.Finish()
	})
	if opened[S2] != nil {
		t.Error("S2 was shown the winners")
	}
	return slices.Collect(opened[S1].Ones())
}

func TestSelectionMatchesSorting(t *testing.T) {
	p := newPair(t)
	step := 1
	if testing.Short() {
		step = 7
	}
	for trial := 0; trial < 150; trial += step {
		rows, k := trial, 1+p.random.IntN(40)
		spread := uint64(1) << p.random.IntN(9)
		first, second, keys := make([]uint64, rows), make([]uint64, rows), make([]int, rows)
		for i := range rows {
			first[i], second[i] = p.random.Uint64N(spread), p.random.Uint64N(4)
			keys[i] = int(4*first[i] + second[i])
		}
		var got []int
		for _, i := range p.top(t, k, 8, first, second) {
			got = append(got, keys[i])
		}
		descending := func(a, b int) int { return cmp.Compare(b, a) }
		slices.SortFunc(got, descending)
		slices.SortFunc(keys, descending)
		if want := keys[:min(k, rows)]; !slices.Equal(got, want) {
			t.Fatalf("%d of %d rows: got %v, want %v", k, rows, got, want)
		}
	}
}

func TestTiesDoNotFallByPosition(t *testing.T) {
	if testing.Short() {
		t.Skip("needs hundreds of selections")
	}
	const rows, k, trials = 32, 8, 300
	p := newPair(t)
	var wins [rows]int
	for range trials {
		for _, i := range p.top(t, k, 1, make([]uint64, rows), make([]uint64, rows)) {
			wins[i]++
		}
	}
	for i, n := range wins { // mean 75, standard deviation 7.5
		if n < 25 || n > 130 {
			t.Errorf("row %d won %d of %d ties", i, n, trials)
		}
	}
}

func TestFailureIsSticky(t *testing.T) {
	p := newPair(t)
	p.conns[S2].Close()
	party := p.parties[S1]
	s := party.Select(1000, 16)
	s.Prefer(party.ToBits(make([]uint64, 1000), 8))
	sent := p.conns[S1].Bytes()
	if winners, err := party.OpenToS1(s.Winners()); err == nil || winners != nil {
		t.Errorf("a broken link gave %v, %v", winners, err)
	}
	if p.conns[S1].Bytes() != sent {
		t.Error("the party went on sending after the failure")
	}
}

func BenchmarkSelect(b *testing.B) {
	const rows, width = 100_000, 16
	p := newPair(b)
	shares := p.shareValues(p.bits(rows))
	var cost [2]Cost
	for b.Loop() {
		p.run(func(p *Party, r Role) {
			s := p.Select(rows, 32)
			s.Prefer(p.ToBits(shares[r], width))
			if _, err := p.OpenToS1(s.Winners()); err != nil {
				b.Error(err)
			}
			cost[r] = p.Finish()
		})
	}
	b.ReportMetric(float64(cost[S1].ANDs), "ANDs")
	b.ReportMetric(float64(cost[S1].Rounds), "rounds")
}

func BenchmarkGates(b *testing.B) {
	const words = 1600
	p := newPair(b)
	x := p.shareBits(p.bits(words))
	for name, gate := range map[string]func(*Party, Bits){
		"And":      func(p *Party, x Bits) { p.And(x, x, x) },
		"Tally":    func(p *Party, x Bits) { p.TallyMod(nil, x, nil, countWidth) },
		"Scale":    func(p *Party, x Bits) { p.Scale(0, 0, x, x) },
		"Negative": func(p *Party, _ Bits) { p.Negative(0, 17) },
	} {
		b.Run(name, func(b *testing.B) {
			p.run(func(p *Party, r Role) {
				for range b.N {
					gate(p, x[r])
				}
			})
		})
	}
}
