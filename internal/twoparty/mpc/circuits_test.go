package mpc

import (
	"cmp"
	"slices"
	"testing"

	"blindrank/internal/twoparty/ot"
)

func (p *pair) numbers(n, width int) (values []uint64, shares [2][]Bits) {
	values = p.bits(n)
	for i := range values {
		values[i] >>= 64 - width
	}
	for _, plane := range Slice(values, width) {
		s := p.shareBits(plane)
		shares[S1], shares[S2] = append(shares[S1], s[S1]), append(shares[S2], s[S2])
	}
	return values, shares
}

// open computes a number on both sides, and returns its first n values.
func (p *pair) open(n int, compute func(*Party, Role) []Bits) []uint64 {
	var shares [2][]Bits
	p.run(func(p *Party, r Role) { shares[r] = compute(p, r) })
	return Values(Xor(shares[S1], shares[S2]), n)
}

func bit(b bool) uint64 { return uint64(BitOf(b)) }

func TestCircuits(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 100, 9000} { // by tree and by ripple, by triples and by transfers
		for _, width := range []int{1, 3, 13, 64} {
			a, as := p.numbers(n, width)
			b, bs := p.numbers(n, width)
			x, xs := p.numbers(n, 1)
			less := p.open(n, func(p *Party, r Role) []Bits { return []Bits{p.Less(as[r], bs[r])} })
			equal := p.open(n, func(p *Party, r Role) []Bits { return []Bits{p.Equal(as[r], bs[r])} })
			sum := p.open(n, func(p *Party, r Role) []Bits { return p.Add(as[r], bs[r]) })
			wide := p.open(n, func(p *Party, r Role) []Bits {
				return p.Mux(xs[r][0], slices.Repeat(as[r], 3), slices.Repeat(bs[r], 3))[2*width:]
			})
			for i := range n {
				if less[i] != bit(a[i] < b[i]) || equal[i] != bit(a[i] == b[i]) ||
					sum[i] != (a[i]+b[i])&(1<<width-1) || wide[i] != [2]uint64{b[i], a[i]}[x[i]] {
					t.Fatalf("%d rows of %d bits: row %d is wrong", n, width, i)
				}
			}
		}
	}
}

func TestKeep(t *testing.T) {
	withEachSource(t, func(t *testing.T, p *pair) {
		const n = ot.Batch + 70
		widths := []int{64, 1, 23}
		x := p.bits((n + 63) / 64)
		xs := p.shareBits(x)
		var values [][]uint64
		var lists [2][][]uint64
		for j := range widths {
			values = append(values, p.bits(n))
			shares := p.shareValues(values[j])
			lists = [2][][]uint64{append(lists[S1], shares[S1]), append(lists[S2], shares[S2])}
		}
		p.run(func(p *Party, r Role) { p.Keep(xs[r], lists[r], widths) })
		for j, width := range widths {
			for i, v := range values[j] {
				if (lists[S1][j][i]+lists[S2][j][i]-v*x.At(i))&lowMask(width) != 0 {
					t.Fatalf("lane %d of list %d is wrong", i, j)
				}
			}
		}
	})
}

func TestAttach(t *testing.T) {
	p := newPairFrom(t, ot.Ferret)
	const n = ot.Batch + 70
	for _, size := range []int{1, 64, 85, 200} {
		width := (size + 63) / 64
		flags, records := p.bits((n+63)/64), p.bits(n*width)
		flagShares := p.shareBits(flags)
		var shares [2]Bits
		var costs [2]Cost
		p.run(func(p *Party, r Role) {
			shares[r] = p.Attach(flagShares[r], [2][]uint64{S1: records}[r], n, size)
			costs[r] = p.Finish()
		})
		for i, got := range join(shares) {
			if got != records[i]*flags.At(i/width)&lowMask(min(64, size-i%width*64)) {
				t.Fatalf("word %d of records of %d bits is wrong", i, size)
			}
		}
		if bits := 8 * costs[S1].Bytes / n; bits > int64(size+3) {
			t.Errorf("a record of %d bits took %d", size, bits)
		}
	}
}

func TestToShares(t *testing.T) {
	p := newPair(t)
	for _, width := range []int{1, 17, 64} {
		values, planes := p.numbers(100, width)
		var shares [2][]uint64
		p.run(func(p *Party, r Role) { shares[r] = p.ToShares(planes[r], len(values), width) })
		for i, value := range values {
			if (shares[S1][i]+shares[S2][i]-value)<<(64-width) != 0 {
				t.Fatalf("width %d: row %d is wrong", width, i)
			}
		}
	}
}

func TestCompact(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{1, 16, 17, 300, 9000} {
		for _, k := range []int{1, 16, 64} {
			values, shares := p.numbers(n, 20)
			selected, want := NewBits(n), make([]uint64, k)
			for _, lane := range p.random.Perm(n)[:min(n, k-n%2)] {
				selected[lane/64] |= 1 << (lane % 64)
			}
			for i, lane := range slices.Collect(selected.Ones()) {
				want[i] = 1<<20 | values[lane]
			}
			selection := p.shareBits(selected)
			if got := p.open(k, func(p *Party, r Role) []Bits { return p.Compact(selection[r], shares[r], n, k) }); !slices.Equal(got, want) {
				t.Fatalf("%d of %d rows: got %v, want %v", k, n, got, want)
			}
		}
	}
}

func TestScanAndConcat(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 2, 3, 64, 201} {
		a, as := p.numbers(n, 20)
		b, bs := p.numbers(5, 20)
		got := p.open(n+5, func(p *Party, r Role) []Bits { return p.Scan(Concat(as[r], n, bs[r], 5), n+5, p.Add) })
		var sum uint64
		for i, value := range append(a, b...) {
			sum += value
			if got[i] != sum%(1<<20) {
				t.Fatalf("%d rows: prefix %d is wrong", n, i)
			}
		}
	}
}

func TestNetworkMakesAnyOrder(t *testing.T) {
	for n := range 140 {
		for range 20 {
			to := permutation(n)
			settings, wires := route(to), slices.Clone(to)
			for c := range crossings(n, false) {
				if settings[c.layer].At(c.low) == 1 {
					wires[c.low], wires[c.high] = wires[c.high], wires[c.low]
				}
			}
			if !slices.IsSorted(wires) {
				t.Fatalf("%v was routed to %v", to, wires)
			}
		}
	}
}

func TestSortIsStableAndReversible(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 2, 77, 5000} {
		keys, keyShares := p.numbers(n, 5)
		payload, payloadShares := p.numbers(n, 64)
		var orders [2]*Order
		sorted := p.open(n, func(p *Party, r Role) (sorted []Bits) {
			orders[r], sorted = p.Sort(keyShares[r], n)
			return sorted
		})
		moved := p.open(n, func(_ *Party, r Role) []Bits { return orders[r].Apply(payloadShares[r]) })
		back := p.open(n, func(_ *Party, r Role) []Bits { return orders[r].Undo(orders[r].Apply(payloadShares[r])) })

		want := make([]int, n)
		for i := range want {
			want[i] = i
		}
		slices.SortStableFunc(want, func(a, b int) int { return cmp.Compare(keys[a], keys[b]) })
		for i, from := range want {
			if sorted[i] != keys[from] || moved[i] != payload[from] || back[i] != payload[i] {
				t.Fatalf("%d rows: row %d is wrong", n, i)
			}
		}
	}
}

func TestSortOpensOnlyARandomOrder(t *testing.T) {
	p := newPair(t)
	seen := map[[3]uint32]int{}
	for range 240 {
		p.run(func(p *Party, r Role) {
			if order, _ := p.Sort(NewPlanes(4, 1), 3); r == S1 { // all keys equal
				seen[[3]uint32(order.public)]++
			}
		})
	}
	for order, count := range seen { // mean 40, standard deviation 5.8
		if len(seen) != 6 || count > 80 {
			t.Errorf("order %v, one of %d, came %d times", order, len(seen), count)
		}
	}
}

func BenchmarkSort(b *testing.B) {
	const n = 15_000
	p := newPair(b)
	_, keys := p.numbers(n, 16)
	var cost [2]Cost
	for b.Loop() {
		p.run(func(p *Party, r Role) {
			p.Sort(keys[r], n)
			cost[r] = p.Finish()
		})
	}
	b.ReportMetric(float64(cost[S1].ANDs), "ANDs")
	b.ReportMetric(float64(cost[S1].Rounds), "rounds")
}
