package sectopk

import (
	"slices"

	"blindrank/internal/twoparty/mpc"
)

// A number is shares of one value a lane, as planes, lowest bit first.
type number = []mpc.Bits

// take returns n lanes, starting at from. Those after them are zero.
func take(x number, from, n int) number {
	return mpc.Gather(x, n, func(i int) int { return from + i })
}

// repeat returns one lane n times.
func repeat(x number, lane, n int) number { return mpc.Gather(x, n, func(int) int { return lane }) }

// constant returns n lanes of one value, given this server's XOR share of it.
func constant(share uint64, width, n int) number {
	return repeat(mpc.Slice([]uint64{share}, width), 0, n)
}

// multiply returns x times a public factor, modulo 2^width.
func multiply(p *mpc.Party, x number, factor uint64) number {
	product := mpc.NewPlanes(len(x), len(x[0]))
	for shift, first := 0, true; shift < len(x); shift++ {
		if factor>>shift&1 == 0 {
			continue
		}
		term := x[:len(x)-shift]
		if !first {
			term = p.Add(product[shift:], term)
		}
		copy(product[shift:], term)
		first = false
	}
	return product
}

// greatest returns, in lane 0, the greatest of n lanes.
func greatest(p *mpc.Party, x number, n int) number {
	for n > 1 {
		half := (n + 1) / 2
		a, b := take(x, 0, half), take(x, n-half, half)
		x, n = p.Mux(p.Less(a, b), b, a), half
	}
	return x
}

// reaches tells both servers whether lane 0 of a is at least that of b.
func reaches(p *mpc.Party, a, b number) bool {
	return p.Open(mpc.Bits{p.Less(a, b).At(0)})[0] == 0
}

// reveal opens n lanes to S1. S2 gets nil.
func reveal(p *mpc.Party, x number, n int) []uint64 {
	x = take(x, 0, n)
	opened, _ := p.OpenToS1(slices.Concat(x...)) // a failure is sticky
	if opened == nil {
		return nil
	}
	return mpc.Values(slices.Collect(slices.Chunk(opened, len(x[0]))), n)
}
