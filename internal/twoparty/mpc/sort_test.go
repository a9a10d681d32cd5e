package mpc

import (
	"cmp"
	"slices"
	"testing"
)

// openColumns computes some columns on both sides, and returns their numbers.
func (p *pair) openColumns(compute func(*Party, Role) []Column) (numbers [][]uint64) {
	var shares [2][]Column
	p.run(func(p *Party, r Role) { shares[r] = compute(p, r) })
	for j, c := range shares[S1] {
		values := make([]uint64, len(c.Shares))
		for i, share := range c.Shares {
			values[i] = (share + shares[S2][j].Shares[i]) & lowMask(c.Width)
		}
		numbers = append(numbers, values)
	}
	return numbers
}

// columns returns random columns of these widths, and shares of them.
func (p *pair) columns(n int, widths ...int) (numbers [][]uint64, shares [2][]Column) {
	for _, width := range widths {
		values, _ := p.numbers(n, width)
		numbers = append(numbers, values)
		for r, own := range p.shareValues(values) {
			shares[r] = append(shares[r], Column{own, width})
		}
	}
	return numbers, shares
}

// mixedWidths end a word exactly, leave one too short, and fill one.
var mixedWidths = []int{1, 7, 56, 33, 1, 31, 64, 2}

func TestColumns(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 130} {
		numbers, shares := p.columns(n, mixedWidths...)
		x := p.bits((n + 63) / 64)
		xShares := p.shareBits(x)
		kept := p.openColumns(func(p *Party, r Role) []Column { return p.Where(xShares[r], shares[r]...) })
		var planes [2][][]Bits
		p.run(func(p *Party, r Role) { planes[r] = p.Planes(shares[r]...) })
		signs := p.open(n, func(p *Party, r Role) []Bits { return []Bits{p.Signs(shares[r][1])} })
		for j, values := range numbers {
			if !slices.Equal(Values(Xor(planes[S1][j], planes[S2][j]), n), values) {
				t.Errorf("%d rows: the planes of column %d are wrong", n, j)
			}
			for i, value := range values {
				if kept[j][i] != value*x.At(i) || signs[i] != numbers[1][i]>>6 {
					t.Fatalf("%d rows: row %d of column %d is wrong", n, i, j)
				}
			}
		}
	}
}

func TestPartitionIsStable(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 2, 64, 333} {
		numbers, shares := p.columns(n, mixedWidths...)
		got := p.openColumns(func(p *Party, r Role) []Column { return p.Partition(shares[r][0].LowBits(), n).Move(shares[r]...) })
		for i, from := range stableOrder(n, func(i int) uint64 { return 1 - numbers[0][i] }) {
			for j := range numbers {
				if got[j][i] != numbers[j][from] {
					t.Fatalf("%d rows: row %d of column %d is wrong", n, i, j)
				}
			}
		}
	}
}

func TestScatter(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 5, 200} {
		for _, width := range []int{1, 4, 9} {
			distances, _ := p.numbers(n, width)
			slices.Sort(distances)
			lanes := n + 1<<width
			want := make([]uint64, lanes)
			for i, distance := range distances {
				want[i+int(distance)] = 1
			}
			shares := p.shareValues(distances)
			got := p.open(lanes, func(p *Party, r Role) []Bits { return []Bits{p.Scatter(p.ToBits(shares[r], width), n, lanes)} })
			if !slices.Equal(got, want) {
				t.Fatalf("distances %v gave %v", distances, got)
			}
		}
	}
}

func stableOrder(n int, key func(int) uint64) []int {
	order := make([]int, n)
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(key(a), key(b)) })
	return order
}

func TestLeastMatchesSorting(t *testing.T) {
	p := newPair(t)
	type size struct{ n, k, width int }
	for _, c := range andLarger([]size{{0, 0, 1}, {1, 1, 1}, {90, 90, 3}, {1100, 16, 64}}, size{1100, 270, 1}, size{3000, 1, 8}) {
		keys, shares := p.numbers(c.n, c.width)
		got := p.open(c.k, func(p *Party, r Role) []Bits { return p.Least(shares[r], c.n, c.k).Apply(p.Counting(c.n, 12)) })
		for i, want := range stableOrder(c.n, func(i int) uint64 { return keys[i] })[:c.k] {
			if int(got[i]) != want {
				t.Fatalf("%+v: row %d is %d, want %d", c, i, got[i], want)
			}
		}
	}
}

func TestSortIsStableAndReversible(t *testing.T) {
	p := newPair(t)
	for _, n := range andLarger([]int{0, 1, 2, 77}, 5000) {
		keys, keyShares := p.numbers(n, 5)
		payload, payloadShares := p.numbers(n, 64)
		var orders [2]*Order
		sorted := p.open(n, func(p *Party, r Role) (sorted []Bits) {
			orders[r], sorted = p.Sort(keyShares[r], n)
			return sorted
		})
		moved := p.open(n, func(_ *Party, r Role) []Bits { return orders[r].Apply(payloadShares[r]) })
		columns := p.shareValues(payload)
		back := p.openColumns(func(_ *Party, r Role) []Column { return orders[r].MoveBack(orders[r].Move(Column{columns[r], 64})...) })[0]

		for i, from := range stableOrder(n, func(i int) uint64 { return keys[i] }) {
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
