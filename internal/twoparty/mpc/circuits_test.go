package mpc

import (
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

func bit(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

func TestCircuits(t *testing.T) {
	p := newPair(t)
	for _, n := range andLarger([]int{0, 1, 100}, 9000) { // by tree and by ripple, by triples and by transfers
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

func TestConcat(t *testing.T) {
	p := newPair(t)
	for _, n := range []int{0, 1, 2, 3, 64, 201} {
		a, as := p.numbers(n, 20)
		b, bs := p.numbers(5, 20)
		got := p.open(n+5, func(_ *Party, r Role) []Bits { return Concat(as[r], n, bs[r], 5) })
		if !slices.Equal(got, append(a, b...)) {
			t.Fatalf("%d rows and then 5 gave %v", n, got)
		}
	}
}
